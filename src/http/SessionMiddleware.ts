import type { App } from "#port/http"
import * as HttpRouter from "#effect/http/HttpRouter"
import * as Effect from "#effect/Effect"
import type * as Layer from "#effect/Layer"
import { type SessionStore, Store } from "../store/service.js"
import { around, type Options } from "./exchange.js"
import { Current, type CurrentSession } from "./request.js"

export type { App } from "#port/http"
export type { Options } from "./exchange.js"

/** Gives an app or router a `CurrentSession`, and commits it before any of the response is sent. */
export const make =
  (options: Options = {}) =>
  <E, R>(app: App<E, R>): App<E, Exclude<R, CurrentSession> | SessionStore> =>
    around(app, Store, Current, options)

/** The same for a router made of Layers (`HttpLayerRouter` on Effect 3): provide it to the routes that use the session. */
export const layerRouter = (
  options: Options = {}
): Layer.Layer<HttpRouter.Request.From<"Requires", CurrentSession>, never, SessionStore> =>
  HttpRouter.middleware<{ provides: CurrentSession }>()(
    Effect.map(Store, (store) => (app) => Effect.provideService(make(options)(app), Store, store))
  ).layer
