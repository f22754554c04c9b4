import * as HttpApiMiddleware from "@effect/platform/HttpApiMiddleware"
import * as HttpApiSchema from "@effect/platform/HttpApiSchema"
import * as HttpApiSecurity from "@effect/platform/HttpApiSecurity"
import type * as HttpRouter from "@effect/platform/HttpRouter"
import * as HttpServerRequest from "@effect/platform/HttpServerRequest"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import { SessionDataError, type SessionError, SessionInterrupted, SessionStoreError } from "../session/SessionError.js"
import { type SessionStore, Store } from "../store/service.js"
import { Exchange, type Options } from "../http/exchange.js"
import { withRequestFiber } from "./http.js"
import { Current, CurrentSession, type RequestSession } from "../http/request.js"

// Bodies are empty, because the messages are for operators.
const status = <A>(
  is: (error: unknown) => error is A,
  identifier: string,
  code: number,
  decode: () => A
): Schema.Schema<A, void> => HttpApiSchema.asEmpty(Schema.declare(is, { identifier }), { status: code, decode })

/** The session errors as HttpApi failures: 503, 400 and 500, with empty bodies. */
export const Errors: Schema.Schema<SessionError, void> = Schema.Union(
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
)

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
  withRequestFiber((fiber) => {
    const source = Context.unsafeGet(fiber.currentContext, HttpServerRequest.HttpServerRequest).source as object
    const known = opened.get(source) ?? Option.getOrUndefined(Context.getOption(fiber.currentContext, Current))
    const session = known?.store === store ? known : new Exchange(fiber, store, options).session
    opened.set(source, session)
    return Effect.succeed(session)
  })

/** Implements `Sessions`. */
export const layer = (options: Options = {}): Layer.Layer<Sessions, never, SessionStore> =>
  Layer.effect(
    Sessions,
    Effect.map(Store, (store) => ({ session: () => open(store, options) }))
  )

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
