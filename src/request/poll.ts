// Watches a session from a request that stays open, such as a stream or a socket, without changing it.
import * as Effect from "#effect/Effect"
import type { Interval } from "../session/duration.js"
import type { SessionStoreError } from "../session/SessionError.js"
import { empty, fromFound, type Session, stateOf } from "../session/state.js"
import { checked, span } from "../settings/reading.js"
import { trustedFor } from "./machine.js"
import type { RequestSession } from "./request.js"

/** The request's session as the store has it now. One that is about to get a new key is given as it is. */
export const latest = (request: RequestSession): Effect.Effect<Session, SessionStoreError> =>
  Effect.gen(function* () {
    const session = yield* request.get()
    const { base } = stateOf(session)
    if (base === undefined || session.key === undefined || session.status === "Rotating") return session
    const found = yield* request.store.load(base.key)
    return found?._tag === "Moved" ? empty : fromFound(found)
  })

/** Asks `isOver` at once and then at an interval, until it says yes. A failure is a no. */
export const pollUntil = <E, R>(
  isOver: Effect.Effect<boolean, E, R>,
  every: Interval | undefined
): Effect.Effect<void, never, R> =>
  Effect.gen(function* () {
    const millis = every === undefined ? trustedFor : yield* Effect.orDie(checked("every", every, span))
    while (!(yield* Effect.orElseSucceed(isOver, () => false))) yield* Effect.sleep(millis)
  })
