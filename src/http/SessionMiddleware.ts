import type { HttpApp } from "@effect/platform"
import { HttpLayerRouter } from "@effect/platform"
import { Effect, type Layer } from "effect"
import { type SessionStore, Store } from "../store/service.js"
import { around, type Options } from "./exchange.js"
import { Current, type CurrentSession } from "./request.js"

export type { Options } from "./exchange.js"

/** Gives an app or router a `CurrentSession`, and commits it before any of the response is sent. */
export const make =
  (options: Options = {}) =>
  <E, R>(app: HttpApp.Default<E, R>): HttpApp.Default<E, Exclude<R, CurrentSession> | SessionStore> =>
    around(app, Store, Current as never, options) as never

/** The same for `HttpLayerRouter`: provide it to the routes that use the session. */
export const layerRouter = (
  options: Options = {}
): Layer.Layer<HttpLayerRouter.Request.From<"Requires", CurrentSession>, never, SessionStore> =>
  HttpLayerRouter.middleware<{ provides: CurrentSession }>()(
    Effect.map(Store, (store) => (app) => Effect.provideService(make(options)(app), Store, store))
  ).layer
