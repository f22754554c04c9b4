// One request's services as a Layer, for testing a handler on its own.
import * as HttpServerRequest from "#effect/http/HttpServerRequest"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import * as Option from "#effect/Option"
import * as Redacted from "effect/Redacted"
import type { SessionConfigError, SessionError } from "../session/SessionError.js"
import type { Session } from "../session/state.js"
import type { NamedValues } from "../session/value.js"
import * as MemoryStore from "../engines/memory/MemoryStore.js"
import type { CurrentSession } from "../request/CurrentSession.js"
import { outcomeOf } from "../http/exchange.js"
import { Current, RequestSession } from "../request/request.js"
import { Store } from "../store/service.js"
import { create, type SessionStore } from "../store/SessionStore.js"
import type { UserSessions } from "../store/UserSessions.js"
import type { Options } from "../settings/settings.js"
import { request as earlierRequest } from "./conformance/harness.js"
import { pageRequest } from "./browser.js"

type Seed = Effect.Effect<unknown, unknown, unknown> | NamedValues | undefined

/** Stores a seed, and gives the key that its visitor then has. */
const plant = (seed: Seed): Effect.Effect<string | undefined, unknown, unknown> => {
  if (seed === undefined) return Effect.succeed(undefined)
  if (Effect.isEffect(seed)) return earlierRequest(undefined, seed)
  return Effect.map(create(seed), ({ key }) => Redacted.value(key))
}

/**
 * Gives a handler a session over a memory store, and a GET of `/` unless the context has a request already. The session
 * is what an earlier request left, which ran `seed`.
 *
 * @example
 * ```ts
 * import { Effect, Schema } from "effect"
 * import { CurrentSession, Session } from "effect-session"
 * import * as Testing from "effect-session/Testing"
 *
 * const Visits = Session.field("visits", Schema.Number, { default: () => 0 })
 *
 * export const two = Effect.provide(CurrentSession.get(Visits), Testing.layer(CurrentSession.set(Visits, 2)))
 * ```
 */
export function layer<E, R>(
  seed: Effect.Effect<unknown, E, R>,
  options?: Options
): Layer.Layer<
  CurrentSession | SessionStore | UserSessions | HttpServerRequest.HttpServerRequest,
  E | SessionConfigError | SessionError,
  Exclude<R, CurrentSession | SessionStore | UserSessions | HttpServerRequest.HttpServerRequest>
>
/** The same, with a session that holds `data`. Default: a new visitor's. */
export function layer(
  data?: NamedValues,
  options?: Options
): Layer.Layer<
  CurrentSession | SessionStore | UserSessions | HttpServerRequest.HttpServerRequest,
  SessionConfigError | SessionError
>
export function layer(
  seed?: Seed,
  options: Options = {}
): Layer.Layer<CurrentSession | SessionStore | UserSessions | HttpServerRequest.HttpServerRequest, unknown, unknown> {
  const services = Effect.gen(function* () {
    const given = yield* Effect.serviceOption(HttpServerRequest.HttpServerRequest)
    const request = Option.getOrElse(given, () => HttpServerRequest.fromWeb(pageRequest()))
    const key = yield* Effect.provideService(plant(seed), HttpServerRequest.HttpServerRequest, request)
    const keys = key === undefined ? [] : [key]
    const session = new RequestSession(yield* Store, { keys: () => keys })
    return Context.add(Context.make(Current, session), HttpServerRequest.HttpServerRequest, request)
  })
  return Layer.provideMerge(Layer.effectContext(services), MemoryStore.layer(options))
}

/** Ends the request with a status (default: 200), and gives the session as the store now has it. */
export const respond = (status: number = 200): Effect.Effect<Session, SessionError, CurrentSession> =>
  Effect.gen(function* () {
    const request = yield* Current
    yield* request.get()
    const { failure } = yield* request.respond(outcomeOf(status))
    if (failure !== undefined) return yield* Effect.failCause(failure)
    return yield* request.get()
  })
