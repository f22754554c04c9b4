/**
 * The HTTP middleware. It gives each request a `CurrentSession`, loads that on first use, and commits it before any of
 * the response is sent.
 */
import type { App } from "#port/http"
import * as HttpRouter from "#effect/http/HttpRouter"
import * as Effect from "#effect/Effect"
import type * as Layer from "#effect/Layer"
import { type SessionStore, Store } from "../store/service.js"
import { around, aroundWith, type Options } from "./exchange.js"
import { Current } from "../request/request.js"
import type { CurrentSession } from "../request/service.js"

export type { App } from "#port/http"
export type { Options } from "./exchange.js"

/**
 * Wraps an effect that answers requests, from one handler to a whole router.
 *
 * @example
 * ```ts
 * import { SessionMiddleware } from "effect-session"
 *
 * declare const handler: SessionMiddleware.App
 *
 * export const app = handler.pipe(SessionMiddleware.make())
 * ```
 */
export const make =
  (options: Options = {}) =>
  <E, R>(app: App<E, R>): App<E, Exclude<R, CurrentSession> | SessionStore> =>
    around(app, { storeTag: Store, sessionTag: Current }, options)

/**
 * The middleware for a router made of Layers, which on Effect 3 is `HttpLayerRouter`. Provide it to the routes that use
 * the session.
 *
 * @example
 * ```ts effect4
 * import { Effect, Layer } from "effect"
 * import { CurrentSession, SessionMiddleware } from "effect-session"
 * import { HttpRouter, HttpServerResponse } from "effect/http"
 *
 * const hello = Effect.as(CurrentSession.set("greeted", true), HttpServerResponse.text("hello"))
 *
 * export const Routes = HttpRouter.add("GET", "/", hello).pipe(Layer.provide(SessionMiddleware.layerRouter()))
 * ```
 */
export const layerRouter = (
  options: Options = {}
): Layer.Layer<HttpRouter.Request.From<"Requires", CurrentSession>, never, SessionStore> =>
  HttpRouter.middleware<{ provides: CurrentSession }>()(
    Effect.map(Store, (store) => (app) => aroundWith(store, app, options))
  ).layer
