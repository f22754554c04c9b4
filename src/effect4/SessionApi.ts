// Sessions for HttpApi: a middleware that provides `CurrentSession`, and a way to build your own on top of it.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as HttpApiMiddleware from "effect/http-api/HttpApiMiddleware"
import * as HttpApiSchema from "effect/http-api/HttpApiSchema"
import * as HttpApiSecurity from "effect/http-api/HttpApiSecurity"
import type * as HttpRouter from "effect/http/HttpRouter"
import type { HttpServerResponse } from "effect/http/HttpServerResponse"
import * as Layer from "effect/Layer"
import * as Schema from "effect/Schema"
import { around, type Options } from "../http/exchange.js"
import { Current, type CurrentSession } from "../http/request.js"
import { SessionDataError, SessionInterrupted, SessionStoreError } from "../session/SessionError.js"
import { type SessionStore, Store } from "../store/service.js"

// Bodies are empty, because the messages are for operators.
const status = <A>(
  is: (error: unknown) => error is A,
  identifier: string,
  code: number,
  decode: () => A
): Schema.Codec<A, void> =>
  Schema.declare(is, { identifier }).pipe(HttpApiSchema.asNoContent({ decode }), HttpApiSchema.status(code))

/** The session errors as HttpApi failures: 503, 400 and 500, with empty bodies. */
export const Errors: readonly [
  Schema.Codec<SessionStoreError, void>,
  Schema.Codec<SessionInterrupted, void>,
  Schema.Codec<SessionDataError, void>
] = [
  status(
    (error) => error instanceof SessionStoreError,
    "SessionStoreError",
    503,
    () => new SessionStoreError({ reason: "Unavailable", message: "The server's session store is unavailable." })
  ),
  status(
    (error) => error instanceof SessionInterrupted,
    "SessionInterrupted",
    400,
    () => new SessionInterrupted({ reason: "Ended" })
  ),
  status(
    (error) => error instanceof SessionDataError,
    "SessionDataError",
    500,
    () => new SessionDataError({ reason: "Invalid", path: [], message: "The server could not save the session." })
  )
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
export const layer = (options: Options = {}): Layer.Layer<Sessions, never, SessionStore> =>
  Layer.effect(
    Sessions,
    Effect.map(Store, (store) => ({
      session: (app) => Effect.provideService(around(app, Store, Current, options), Store, store)
    }))
  )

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
