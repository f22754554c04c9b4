/**
 * Sessions for RPC, over HTTP and over WebSocket: a middleware that provides `CurrentSession`, and a way to build your
 * own on top of it.
 *
 * @example
 * ```ts
 * import { Schema } from "effect"
 * import { Rpc, RpcGroup } from "effect/rpc"
 * import { CurrentSession, Session } from "effect-session"
 * import * as SessionRpc from "effect-session/SessionRpc"
 *
 * const Visits = Session.field("visits", Schema.Number, { default: () => 0 })
 * const Visit = Rpc.make("Visit", { success: Schema.Number, error: SessionRpc.Errors })
 * const group = RpcGroup.make(Visit).middleware(SessionRpc.Sessions)
 *
 * export const Handlers = group.toLayer({ Visit: () => CurrentSession.update(Visits, (n) => n + 1) })
 * ```
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type { HttpServerRequest } from "effect/http/HttpServerRequest"
import * as Layer from "effect/Layer"
import * as RpcMiddleware from "effect/rpc/RpcMiddleware"
import * as RpcSchema from "effect/rpc/RpcSchema"
import * as Schema from "effect/Schema"
import { asCall, carried } from "../rpcCall.js"
import type { Options } from "../../http/exchange.js"
import { Current } from "../../request/request.js"
import type { CurrentSession } from "../../request/service.js"
import { layerRouter } from "../../http/SessionMiddleware.js"
import type { SessionError } from "../../session/SessionError.js"
import type { SessionStore } from "../../store/service.js"
import { DataError, Interrupted, StoreError } from "./errorSchemas.js"

/** The session errors, for the `error` of an RPC whose handler uses the session. Their messages are not sent. */
export const Errors: Schema.Codec<SessionError, unknown> = Schema.Union([StoreError, Interrupted, DataError])

/** The RPC middleware that provides `CurrentSession`, and commits a call's changes before its result is sent. */
export class Sessions extends RpcMiddleware.Service<Sessions, { provides: CurrentSession }>()(
  "effect-session/RpcSessions",
  { error: Errors }
) {}

const sessions = Sessions.of((handler, { rpc }) =>
  Effect.flatMap(carried, (request) =>
    asCall(request, Effect.provideService(handler, Current, request), RpcSchema.isStreamSchema(rpc.successSchema))
  )
)

/** Implements `Sessions`, and puts the HTTP middleware on the routes that it is provided to. */
export const layer = (options: Options = {}): Layer.Layer<Sessions, never, SessionStore> =>
  Layer.merge(Layer.succeed(Sessions, sessions), layerRouter(options))

/** Implements an RPC middleware of your own, which provides the result of `effect`, such as a user, under `key`. */
export const middleware = <I, A, E, R>(
  key: Context.Key<I, A>,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<
  <B, E2>(handler: Effect.Effect<B, E2, I>) => Effect.Effect<B, E | E2>,
  never,
  Exclude<R, CurrentSession | HttpServerRequest>
> =>
  Effect.map(Effect.context<Exclude<R, CurrentSession | HttpServerRequest>>(), (services) => {
    const provided = Effect.updateContext(
      effect,
      (call: Context.Context<never>) => Context.merge(services, call) as Context.Context<R>
    )
    const value = Effect.andThen(carried, provided)
    return (handler) => Effect.flatMap(value, (value) => Effect.provideService(handler, key, value))
  })
