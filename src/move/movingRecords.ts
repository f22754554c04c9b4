// Two stores' records as one. A load looks in both, and a write goes to the store in which its session was found.
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import type { StoreParts } from "../commit/parts.js"
import { type Format, tryDecode } from "../format/format.js"
import { withFormerKeys } from "../format/formerKeys.js"
import type { Secrets } from "../format/signing.js"
import { isMarker } from "../records/marker.js"
import { type Dated, type Index, isOpened, type Records } from "../records/records.js"
import type { Place } from "../session/found.js"
import { makeLogLimit } from "../session/logLimit.js"
import type { SessionStoreError } from "../session/SessionError.js"
import { find, isSettled, type Move } from "./carry.js"
import { oldRecords } from "./oldRecords.js"

/** The two stores may share a table, and what one of them cannot read there is no loss if the other can. */
const listOf = (index: Index, other: Format, userId: string | undefined): ReturnType<Index["list"]> =>
  Stream.filter(
    index.list(userId),
    (found) => found._tag === "Stored" || !isOpened(tryDecode(other, found.record.text))
  )

const indexOver = (old: Records, to: Records): Index | undefined => {
  const { index: oldIndex } = old
  const { index: newIndex } = to
  if (newIndex === undefined) return undefined
  if (oldIndex === undefined) return { ...newIndex, isPartial: true }
  const indexOf = ({ inOldStore }: Place): Index => (inOldStore ? oldIndex : newIndex)
  return {
    now: newIndex.now,
    endOf: (stored) => indexOf(stored).endOf(stored),
    // The old store comes first. A session reaches the new one before it leaves the old, so it is never missed in both.
    list: (userId) =>
      Stream.concat(
        listOf(oldIndex, to.format, userId),
        Stream.suspend(() => listOf(newIndex, old.format, userId))
      ),
    removeIfUnchanged: (listed) => indexOf(listed).removeIfUnchanged(listed),
    remove: (listed) => indexOf(listed).remove(listed)
  }
}

/** A carry that a transaction of the application's could half undo must wait for another request. */
const outsideTransactions = (stores: ReadonlyArray<Records>): Effect.Effect<boolean> =>
  Effect.map(
    Effect.all(stores.map(({ driver }) => driver?.joinsTransaction ?? Effect.succeed(false))),
    (joined) => !joined.includes(true)
  )

/** A paused node makes auth hashes with the old secret, and those that it puts in the new store must outlive that. */
const keepingOldKeys = (records: Records, secrets: Secrets): Records => {
  const withKeys = (next: Dated): Dated => ({ ...next, data: withFormerKeys(next.data, secrets) })
  return {
    ...records,
    insert: (key, next, base) => records.insert(key, withKeys(next), base),
    replace: (base, next) => records.replace(base, withKeys(next))
  }
}

/** The records of a site that is moving. While it `isPaused`, none is carried over, and new ones start in `from`. */
export const movingRecords = (from: StoreParts, to: StoreParts, secrets: Secrets, isPaused: boolean): Records => {
  const old = oldRecords(from, to)
  const records = isPaused ? keepingOldKeys(to.records, secrets) : to.records
  const mayCarry = isPaused ? Effect.succeed(false) : outsideTransactions([old, records])
  const move: Move = { old, to, secrets, mayCarry, mayLog: makeLogLimit() }
  const home = isPaused ? old : records
  const recordsOf = ({ inOldStore }: Place): Records => (inOldStore ? old : records)

  const keyInNew = (key: string): Effect.Effect<string | undefined, SessionStoreError> =>
    records.accepts(key) ? Effect.succeed(key) : old.keyAfter(key)

  const findAt = (key: string, newKey: string): ReturnType<Records["get"]> =>
    Effect.flatMap(records.get(newKey), (found) =>
      isSettled(found) ? Effect.succeed(found) : find(move, { old: key, new: newKey }, found)
    )
  const newFirst: Records["get"] = (key) =>
    records.accepts(key)
      ? findAt(key, key)
      : Effect.flatMap(old.keyAfter(key), (newKey) => (newKey === undefined ? old.get(key) : findAt(key, newKey)))
  // Both stores may open the same record. A paused node must then keep it in the form that the old nodes can read.
  const oldFirst: Records["get"] = (key) =>
    Effect.flatMap(old.get(key), (found) =>
      found === undefined || found._tag === "Unreadable" || found.record.expiresAt <= to.now()
        ? newFirst(key)
        : Effect.succeed(found)
    )

  const removeNew = (key: string): Effect.Effect<boolean, SessionStoreError> =>
    Effect.flatMap(keyInNew(key), (newKey) => (newKey === undefined ? Effect.succeed(false) : records.remove(newKey)))

  // A request that was carrying the session may have died, and its copy would be taken for one that had arrived.
  const endingCopy = <A, E>(key: string, endOld: Effect.Effect<A, E>): Effect.Effect<A, E | SessionStoreError> =>
    Effect.gen(function* () {
      const ended = yield* endOld
      const newKey = ended ? yield* keyInNew(key) : undefined
      // Where the two stores share their records, what is there now is the old one's marker, which must stay.
      if (newKey !== undefined && (yield* records.get(newKey))?._tag === "Stored") yield* records.remove(newKey)
      return ended
    })

  return {
    format: home.format,
    driver: records.driver,
    inCookies: home.inCookies,
    keepsMarkers: home.keepsMarkers,
    accepts: (key) => records.accepts(key) || old.accepts(key),
    get: isPaused ? oldFirst : newFirst,
    insert: (key, next, base) => (base === undefined ? home : recordsOf(base)).insert(key, next, base),
    replace: (base, next) =>
      base.inOldStore && isMarker(next.data)
        ? endingCopy(base.key, old.replace(base, next))
        : recordsOf(base).replace(base, next),
    removeIfUnchanged: (base) =>
      base.inOldStore ? endingCopy(base.key, old.removeIfUnchanged(base)) : records.removeIfUnchanged(base),
    // The old record goes first. Whoever is carrying it then either finds it gone or loses their copy.
    remove: (key) => Effect.zipWith(old.remove(key), removeNew(key), (inOld, inNew) => inOld || inNew),
    clearExpired: (now) => Stream.concat(old.clearExpired(now), records.clearExpired(now)),
    index: indexOver(old, records)
  }
}
