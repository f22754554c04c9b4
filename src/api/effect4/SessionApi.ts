/**
 * Sessions for HttpApi: a middleware that provides `CurrentSession`, one that refuses other sites' requests, and a way
 * to build your own on top of the session.
 *
 * @example
 * ```ts
 * import { HttpApiEndpoint, HttpApiGroup } from "effect/http-api"
 * import { SessionApi } from "effect-session"
 *
 * export const account = HttpApiGroup.make("account")
 *   .add(HttpApiEndpoint.post("logOut", "/logout"))
 *   .middleware(SessionApi.Sessions)
 * ```
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as HttpApiMiddleware from "effect/http-api/HttpApiMiddleware"
import * as HttpApiSchema from "effect/http-api/HttpApiSchema"
import * as HttpApiSecurity from "effect/http-api/HttpApiSecurity"
import type * as HttpRouter from "effect/http/HttpRouter"
import type { HttpServerResponse } from "effect/http/HttpServerResponse"
import * as Layer from "effect/Layer"
import type * as Schema from "effect/Schema"
import * as Csrf from "../../csrf/Csrf.js"
import { aroundWith, type Options } from "../../http/exchange.js"
import type { CurrentSession } from "../../request/service.js"
import { asJson } from "../contract/sentError.js"
import type { SessionDataError, SessionInterrupted, SessionStoreError } from "../../session/SessionError.js"
import { type SessionStore, Store } from "../../store/service.js"
import { DataError, Interrupted, StoreError } from "./errorSchemas.js"

export { markGuarded } from "../contract/openApi.js"

/** The session errors as HttpApi failures: 503, 400 and 500. Each is sent as JSON, with its tag and its reason. */
export const Errors: readonly [
  Schema.Codec<SessionStoreError, unknown>,
  Schema.Codec<SessionInterrupted, unknown>,
  Schema.Codec<SessionDataError, unknown>
] = [
  StoreError.pipe(HttpApiSchema.status(503)),
  Interrupted.pipe(HttpApiSchema.status(400)),
  DataError.pipe(HttpApiSchema.status(500))
]

const securityFor = (cookieName: string): { readonly session: HttpApiSecurity.ApiKey } => ({
  session: HttpApiSecurity.apiKey({ in: "cookie", key: cookieName })
})

/** The HttpApi middleware that provides `CurrentSession` and shows the cookie in OpenAPI. */
export class Sessions extends HttpApiMiddleware.Service<Sessions, { provides: CurrentSession }>()(
  "effect-session/Sessions",
  { error: Errors, security: securityFor("__Host-sessionid") }
) {
  /** The same middleware, showing another cookie name. */
  static named(cookieName: string): typeof Sessions {
    return Object.assign(class extends Sessions {}, { security: securityFor(cookieName) })
  }
}

/** Implements `Sessions`. */
export const layer = (options: Options = {}): Layer.Layer<Sessions, never, SessionStore> => {
  const typed = { ...options, onError: options.onError ?? asJson }
  return Layer.effect(
    Sessions,
    Effect.map(Store, (store) => ({
      session: (app) => aroundWith(store, app, typed)
    }))
  )
}

/** `Csrf.guard` as an HttpApi middleware, which declares its 403. */
export class CsrfGuard extends HttpApiMiddleware.Service<CsrfGuard>()("effect-session/CsrfGuard", {
  error: Csrf.CsrfError
}) {}

/** Implements `CsrfGuard`. */
export const layerCsrfGuard = (options: Csrf.Options = {}): Layer.Layer<CsrfGuard> =>
  Layer.succeed(CsrfGuard, Csrf.guard(options))

/**
 * Implements an HttpApi middleware of your own, which provides the result of `effect` under `key`. Declare it with
 * `requires: CurrentSession`, and add `Sessions` to the API outside it.
 */
export const middleware = <I, A, E, R>(
  key: Context.Key<I, A>,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<
  <E2>(
    app: Effect.Effect<HttpServerResponse, E2, I>
  ) => Effect.Effect<HttpServerResponse, E | E2, CurrentSession | HttpRouter.Provided>,
  never,
  Exclude<R, CurrentSession | HttpRouter.Provided>
> =>
  Effect.map(Effect.context<Exclude<R, CurrentSession | HttpRouter.Provided>>(), (services) => {
    const provided = Effect.updateContext(
      effect,
      (request: Context.Context<CurrentSession | HttpRouter.Provided>) =>
        Context.merge(services, request) as Context.Context<R>
    )
    return (app) => Effect.flatMap(provided, (value) => Effect.provideService(app, key, value))
  })
