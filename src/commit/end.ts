// Carries out a flush: ends a session, under whatever key it has by now.
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import { userIdOf } from "../session/reserved.js"
import type { SessionStoreError } from "../session/SessionError.js"
import { hasData, isOutdated, type Session, stateOf } from "../session/state.js"
import type { Found } from "../session/found.js"
import { handleOf, lineageOf } from "../records/handle.js"
import { contended, follow, load } from "./load.js"
import { revoke, sessionsOf } from "./revoke.js"
import type { StoreParts } from "./parts.js"
import { retireForSuccessor } from "./write.js"

/** How many times a logout yields to other writers before it deletes whatever is there. */
const maxConflicts = 5

/** Finds a login that moved and left no marker, as on Django's stores, among its user's sessions. */
const endByHandle = (store: StoreParts, last: Found): Effect.Effect<boolean, SessionStoreError> => {
  const { index } = store.records
  const userId = last._tag === "Stored" ? userIdOf(last.data) : undefined
  if (index === undefined || last._tag !== "Stored" || userId === undefined) return Effect.succeed(false)
  const lineage = lineageOf(handleOf(last))
  const moved = Stream.filter(sessionsOf(index, userId), (other) => lineageOf(handleOf(other)) === lineage)
  return Effect.map(revoke(index, moved), (count) => count > 0)
}

/** Ends a flushed session, and says whether it did. It did not if another request had ended it or moved it on. */
export const end = (store: StoreParts, session: Session): Effect.Effect<boolean, SessionStoreError> =>
  Effect.gen(function* () {
    // A logout follows the session to its new key. A flush for an outdated password does not: the move may have cured it.
    const endIfMoved = (last: Found): Effect.Effect<boolean, SessionStoreError> =>
      isOutdated(session) ? Effect.succeed(false) : endByHandle(store, last)
    let found = stateOf(session).base
    if (found === undefined) return true
    let last = found
    let conflicts = 0
    for (let attempts = 1; found !== undefined; attempts++) {
      if (attempts > store.settings.limits.attempts) {
        if (yield* endByHandle(store, last)) return true
        return yield* contended(store)
      }
      if (found._tag === "Moved") {
        if (isOutdated(session)) return false
        found = yield* follow(store, found)
        continue
      }
      last = found
      // The delete is conditional, since one that hit a new marker would leave the session alive behind it.
      // If the handler wrote more and then failed with a redirect, that is still to be saved under a new cookie.
      const retire =
        found._tag === "Stored" && hasData(session) ? retireForSuccessor(store, found) : store.records.retire(found)
      if (yield* retire) return true
      conflicts++
      // A thief who keeps writing must not hold off the logout.
      if (conflicts === maxConflicts) {
        const removed = yield* store.records.remove(found.key)
        const endedElsewhere = yield* endIfMoved(last)
        return removed || endedElsewhere
      }
      found = yield* load(store, found.key)
    }
    return yield* endIfMoved(last)
  })

/** Ends the sessions behind a client's other cookies of our name, one of which would take over after a logout. */
export const endOthers = (
  store: StoreParts,
  session: Session,
  keys: ReadonlyArray<string>
): Effect.Effect<void, SessionStoreError> =>
  Effect.gen(function* () {
    for (const key of keys) {
      if (key === stateOf(session).base?.key) continue
      // A marker stays, for the requests that it protects.
      const found = yield* load(store, key)
      if (found?._tag !== "Moved") yield* store.records.remove(key)
    }
  })
