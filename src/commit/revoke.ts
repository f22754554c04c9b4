// Finds a user's sessions, and ends some of them while they may be moving to new keys.
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import { names, startedOf, userIdOf } from "../session/reserved.js"
import { SessionStoreError } from "../session/SessionError.js"
import type { Place, Stored, Unreadable } from "../session/found.js"
import type { SessionData } from "../session/value.js"
import { handleOf, lineageOf } from "../records/handle.js"
import type { Index } from "../records/records.js"

/** The records of one login, newest first. It has more than one only while its key rotates. */
export type LoginRecords = readonly [Stored, ...Array<Stored>]

/** Tests whether a listed record is a session that a browser can open. */
export const opens = (index: Index, found: Stored | Unreadable): found is Stored =>
  found._tag === "Stored" && !(names.anchor in found.data) && index.endOf(found) > index.now()

/** A user's live sessions, less those that this node cannot read. */
export const sessionsOf = (index: Index, userId: string): Stream.Stream<Stored, SessionStoreError> =>
  Stream.filter(index.list(userId), (found): found is Stored => opens(index, found))

/** Where a login stands among its user's: the greater, the newer. */
export const orderOf = (data: SessionData): number => {
  const order = data[names.order]
  return typeof order === "number" ? order : (startedOf(data) ?? 0)
}

/** Groups sessions by login, newest first. Every node must agree on this order, or logins could evict each other. */
export const byLogin = (sessions: ReadonlyArray<Stored>): Array<LoginRecords> => {
  const newestFirst = (a: Stored, b: Stored): number =>
    orderOf(b.data) - orderOf(a.data) || (handleOf(a) < handleOf(b) ? 1 : -1)
  const logins = new Map<string, LoginRecords>()
  for (const stored of [...sessions].sort(newestFirst)) {
    const lineage = lineageOf(handleOf(stored))
    const newer = logins.get(lineage)
    logins.set(lineage, newer === undefined ? [stored] : [...newer, stored])
  }
  return [...logins.values()]
}

const maxPasses = 20

/** Ends the records that `select` finds, following any that move to a new key meanwhile, and counts the sessions. */
export const revoke = (
  index: Index,
  select: Stream.Stream<Stored | Unreadable, SessionStoreError>
): Effect.Effect<number, SessionStoreError> =>
  Effect.gen(function* () {
    const began = index.now()
    const targets = new Set<string>()
    // Logins made since the revocation began are spared, or a busy site would never be done. One that it has already
    // met is not, whatever its time says: that may be from a clock that is ahead.
    const isNew = (found: Stored): boolean =>
      (startedOf(found.data) ?? 0) > began && !targets.has(lineageOf(handleOf(found)))
    let ended = 0
    for (let pass = 1; pass <= maxPasses; pass++) {
      let changed = false
      const end = (found: Stored | Unreadable): Effect.Effect<void, SessionStoreError> =>
        Effect.gen(function* () {
          if (pass > 1 && found._tag === "Stored" && isNew(found)) return
          const count = found._tag === "Unreadable" || opens(index, found) ? 1 : 0
          if (yield* index.removeIfUnchanged(found)) {
            ended += count
            return
          }
          // The session has changed since it was listed. If it was only written to, deleting it regardless ends it. If it
          // has moved to a new key, the next pass finds it there.
          changed = true
          if (found._tag === "Stored") targets.add(lineageOf(handleOf(found)))
          if (yield* index.remove(found)) ended += count
        })
      yield* Stream.runForEach(select, end)
      // A listing is no snapshot: a rotation can hide from one pass, so there are always two.
      if (pass > 1 && !changed) return ended
    }
    const message = `Sessions kept changing keys through ${maxPasses} passes of a revocation. Try it again.`
    return yield* new SessionStoreError({ reason: "Contention", message })
  })

/** Fails after a revocation that was meant for sessions which the index may not have, so that nobody counts on it. */
export const failIfPartial = (
  index: Index,
  revocation: Effect.Effect<number, SessionStoreError>
): Effect.Effect<number, SessionStoreError> =>
  Effect.tap(revocation, (ended) => {
    if (!index.isPartial) return Effect.void
    const message =
      `The revocation ended ${ended} in the new store, but could not reach the sessions that have yet to move, since ` +
      "the old engine cannot list them. A change of password ends those, and so does the end of the move."
    return Effect.fail(new SessionStoreError({ reason: "Unavailable", message }))
  })

/** Tests for a record that has our signature, and so is one of our sessions, though nothing says whose. */
export const isUndecodable = (found: Stored | Unreadable): boolean =>
  found._tag === "Unreadable" && found.problem !== undefined

/** Says what became of such a record, and what to do. */
export const undecodable = ({ problem }: Unreadable): string =>
  `A session that may be this user's was neither listed nor ended: ${problem?.message} Use its writer's serializer, limits and encrypt.`

const storeOf = ({ inOldStore }: Place): string => (inOldStore ? "the old store" : "this store")

const otherSecret = (store: string): string =>
  `None of the sessions found has ${store}'s signature, so none was ended. If they are this site's, check the secret ` +
  "and the namespace."

/** Ends those of a user's sessions that match. If one that may be theirs cannot be decoded, it ends the rest and fails. */
export const revokeOwned = (
  index: Index,
  userId: string,
  matches: (stored: Stored) => boolean
): Effect.Effect<number, SessionStoreError> =>
  Effect.gen(function* () {
    let unreadable: Unreadable | undefined
    // During a move, the secret of one store may be right and the other's wrong.
    const [withSessions, withReadable] = [new Set<string>(), new Set<string>()]
    const selected = Stream.filter(index.list(userId), (found) => {
      withSessions.add(storeOf(found))
      if (found._tag === "Stored") withReadable.add(storeOf(found))
      else if (unreadable?.problem === undefined) unreadable = found
      return found._tag === "Stored" && matches(found)
    })
    const ended = yield* revoke(index, selected)
    if (unreadable?.problem !== undefined) {
      return yield* new SessionStoreError({ reason: "Unavailable", message: undecodable(unreadable) })
    }
    // A bad signature is no failure, since it may be another namespace's session in the same store.
    for (const store of withSessions) if (!withReadable.has(store)) yield* Effect.logWarning(otherSecret(store))
    return ended
  })

/** Ends the login that a session held, under whatever keys it has by now, and says whether there was one. */
export const revokeLogin = (index: Index, session: Stored): Effect.Effect<boolean, SessionStoreError> => {
  const userId = userIdOf(session.data)
  if (userId === undefined) return Effect.succeed(false)
  const lineage = lineageOf(handleOf(session))
  const moved = Stream.filter(sessionsOf(index, userId), (other) => lineageOf(handleOf(other)) === lineage)
  return Effect.map(revoke(index, moved), (count) => count > 0)
}

/** Ends all but the newest `count` of a user's logins. Those that fail `counts` are neither counted nor ended. */
export const evict = (
  index: Index,
  userId: string,
  count: number,
  counts: (data: SessionData) => boolean
): Effect.Effect<number, SessionStoreError> => {
  const surplus = Effect.map(Stream.runCollect(sessionsOf(index, userId)), (sessions) => {
    const logins = byLogin(sessions).filter((records) => records.some(({ data }) => counts(data)))
    return logins.slice(count).flat()
  })
  return revoke(index, Stream.fromIterableEffect(surplus))
}
