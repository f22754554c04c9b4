import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import * as Redacted from "effect/Redacted"
import type { SessionConfigError, SessionError } from "../session/SessionError.js"
import type { Session } from "../session/state.js"
import type { SessionData } from "../session/value.js"
import * as MemoryStore from "../engines/memory/MemoryStore.js"
import type { CurrentSession } from "../http/CurrentSession.js"
import { Current, RequestSession } from "../http/request.js"
import { Store } from "../store/service.js"
import { create, type SessionStore } from "../store/SessionStore.js"
import type { UserSessions } from "../store/UserSessions.js"
import type { Options } from "../settings/settings.js"

/** Gives a handler a `CurrentSession` that holds `data` (default: a new visitor's), over a memory store. */
export const layer = (
  data?: SessionData,
  options: Options = {}
): Layer.Layer<CurrentSession | SessionStore | UserSessions, SessionConfigError | SessionError> =>
  Layer.effect(
    Current,
    Effect.gen(function* () {
      const keys = data === undefined ? [] : [Redacted.value((yield* create(data)).key)]
      return new RequestSession(yield* Store, () => keys)
    })
  ).pipe(Layer.provideMerge(MemoryStore.layer(options)))

/** Ends the request with a status (default: 200), and gives the session as the store now has it. */
export const respond = (status: number = 200): Effect.Effect<Session, SessionError, CurrentSession> =>
  Effect.gen(function* () {
    const request = yield* Current
    yield* request.get()
    const { failure } = yield* request.finish(status)
    if (failure !== undefined) return yield* Effect.failCause(failure)
    return yield* request.get()
  })
