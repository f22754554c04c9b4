// `maxSessions`: a login ends its user's oldest sessions beyond a limit.
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import type { SessionStoreError } from "../session/SessionError.js"
import type { SessionData } from "../session/value.js"
import { evict, orderOf, sessionsOf } from "../commit/revoke.js"
import { indexOf, type Store } from "../store/service.js"

/** What a limit adds to a login. */
export interface Limited {
  /** A number that sorts this login after the user's others, where its time alone would not. */
  readonly order: number | undefined
  /** Runs after the login is stored, so that the last of several parallel logins sees them all. */
  readonly enforce: Effect.Effect<void>
}

/** What a login has when there is no limit. */
export const unlimited: Limited = { order: undefined, enforce: Effect.void }

/** Prepares a login at `now` under a limit, to which only the sessions that pass `counts` are held. */
export const limitedTo = (
  store: Store,
  max: number,
  userId: string,
  now: number,
  counts: (data: SessionData) => boolean
): Effect.Effect<Limited, SessionStoreError> =>
  Effect.gen(function* () {
    const index = yield* indexOf(store)
    // If this node's clock is behind another's, the time alone would make the new login the oldest, and end it.
    const earlier = yield* Stream.runCollect(sessionsOf(index, userId))
    const newest = earlier.reduce((order, { data }) => Math.max(order, orderOf(data)), -Infinity)
    const evicted = Effect.flatMap(evict(index, userId, max, counts), (count) =>
      Effect.replicateEffect(store.reportLoss({ reason: "MaxSessions", userId }), count)
    )
    // The login is stored by then and its old key is gone, so failing the request would log the visitor out.
    const enforce = Effect.catch(evicted, (error) =>
      Effect.logError(`A user may have more than maxSessions until their next login. ${error.message}`)
    )
    return { order: newest >= now ? newest + 1 : undefined, enforce: Effect.asVoid(enforce) }
  })
