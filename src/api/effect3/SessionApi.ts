/**
 * Sessions for HttpApi: a middleware that provides `CurrentSession`, one that refuses other sites' requests, and a way
 * to build your own on top of the session.
 *
 * @example
 * ```ts
 * import { HttpApiEndpoint, HttpApiGroup } from "@effect/platform"
 * import { SessionApi } from "effect-session"
 *
 * export const account = HttpApiGroup.make("account")
 *   .add(HttpApiEndpoint.post("logOut", "/logout"))
 *   .middleware(SessionApi.Sessions)
 * ```
 */
import * as HttpApiMiddleware from "@effect/platform/HttpApiMiddleware"
import * as HttpApp from "@effect/platform/HttpApp"
import * as HttpApiSchema from "@effect/platform/HttpApiSchema"
import * as HttpApiSecurity from "@effect/platform/HttpApiSecurity"
import type * as HttpRouter from "@effect/platform/HttpRouter"
import * as HttpServerRequest from "@effect/platform/HttpServerRequest"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import * as Csrf from "../../csrf/Csrf.js"
import type { SessionError } from "../../session/SessionError.js"
import { type SessionStore, Store } from "../../store/service.js"
import { sourceOf } from "../../http/socket.js"
import { Exchange, type Options } from "../../http/exchange.js"
import { asJson } from "../contract/sentError.js"
import { DataError, Interrupted, StoreError } from "./errorSchemas.js"
import { withContext } from "#port/runtime"
import { Current, type RequestSession } from "../../request/request.js"
import { CurrentSession } from "../../request/service.js"

export { markGuarded } from "../contract/openApi.js"

/** The session errors as HttpApi failures: 503, 400 and 500. Each is sent as JSON, with its tag and its reason. */
export const Errors = Schema.Union(
  StoreError.annotations(HttpApiSchema.annotations({ status: 503 })),
  Interrupted.annotations(HttpApiSchema.annotations({ status: 400 })),
  DataError.annotations(HttpApiSchema.annotations({ status: 500 }))
  // The first release declared the encoded side as `void`, and a Schema's type allows no change to it.
) as unknown as Schema.Schema<SessionError, void>

interface Definition {
  readonly provides: typeof CurrentSession
  readonly failure: typeof Errors
  readonly security: { readonly session: HttpApiSecurity.ApiKey }
}

const define = (cookieName: string): HttpApiMiddleware.TagClass<Sessions, "effect-session/Sessions", Definition> =>
  HttpApiMiddleware.Tag<Sessions>()("effect-session/Sessions", {
    provides: CurrentSession,
    failure: Errors,
    security: { session: HttpApiSecurity.apiKey({ in: "cookie", key: cookieName }) }
  })

/** The HttpApi middleware tag that provides `CurrentSession` and shows the cookie in OpenAPI. */
export class Sessions extends define("__Host-sessionid") {
  /** The same tag, showing another cookie name. */
  static named(cookieName: string): typeof Sessions {
    return Object.assign(class extends Sessions {}, { security: define(cookieName).security })
  }
}

// HttpApi runs its middlewares in any order, and they must all get the one session.
const opened = new WeakMap<object, RequestSession>()

const open = (
  store: Store,
  options: Options
): Effect.Effect<RequestSession, never, HttpServerRequest.HttpServerRequest> =>
  withContext((context) => {
    const request = Context.unsafeGet(context, HttpServerRequest.HttpServerRequest)
    const known = opened.get(sourceOf(request)) ?? Option.getOrUndefined(Context.getOption(context, Current))
    if (known?.store === store) return Effect.succeed(known)
    const exchange = new Exchange(request, store, options)
    opened.set(sourceOf(request), exchange.session)
    return Effect.as(
      HttpApp.appendPreResponseHandler((_, response) => exchange.respond(response)),
      exchange.session
    )
  })

/** Implements `Sessions`. */
export const layer = (options: Options = {}): Layer.Layer<Sessions, never, SessionStore> => {
  const typed = { ...options, onError: options.onError ?? asJson }
  return Layer.effect(
    Sessions,
    Effect.map(Store, (store) => ({ session: () => open(store, typed) }))
  )
}

/** `Csrf.guard` as an HttpApi middleware, which declares its 403. */
export class CsrfGuard extends HttpApiMiddleware.Tag<CsrfGuard>()("effect-session/CsrfGuard", {
  failure: Csrf.CsrfError
}) {}

/** Implements `CsrfGuard`. */
export const layerCsrfGuard = (options: Csrf.Options = {}): Layer.Layer<CsrfGuard> =>
  Layer.succeed(CsrfGuard, Csrf.guard(options)(Effect.void))

/** Implements your own HttpApi middleware tag with an effect that uses the session, such as `auth.requireUser()`. */
export const middleware = <A, E, R>(
  effect: Effect.Effect<A, E, R>
): Effect.Effect<
  HttpApiMiddleware.HttpApiMiddleware<A, E>,
  never,
  Sessions | Exclude<R, CurrentSession | HttpRouter.HttpRouter.Provided>
> =>
  Effect.map(Effect.context<Sessions>(), (context) => {
    const session = Effect.orDie(Context.get(context, Sessions).session(undefined as never))
    return Effect.mapInputContext(
      Effect.provideServiceEffect(effect, CurrentSession, session),
      (request: Context.Context<never>) => Context.merge(context, request) as never
    )
  })
