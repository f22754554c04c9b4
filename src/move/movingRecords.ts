// Two stores' records as one. A load looks in both, and a write goes to the store in which its session was found.
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import type { StoreParts } from "../commit/parts.js"
import { type Format, tryDecode } from "../format/format.js"
import { withFormerKeys } from "../format/formerKeys.js"
import type { Secrets } from "../format/signing.js"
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

  const get = (key: string, newKey: string): ReturnType<Records["get"]> =>
    Effect.flatMap(records.get(newKey), (found) =>
      isSettled(found) ? Effect.succeed(found) : find(move, { old: key, new: newKey }, found)
    )

  // The old record goes first. Another request may be carrying it, and then either finds it gone or loses its copy.
  const removeFromBoth = (
    key: string,
    removeOld: Effect.Effect<boolean, SessionStoreError>,
    always: boolean
  ): Effect.Effect<boolean, SessionStoreError> =>
    Effect.gen(function* () {
      const newKey = yield* keyInNew(key)
      const removed = yield* removeOld
      if (newKey === undefined || !(removed || always)) return removed
      return (yield* records.remove(newKey)) || removed
    })

  return {
    format: home.format,
    driver: records.driver,
    inCookies: home.inCookies,
    keepsMarkers: home.keepsMarkers,
    accepts: (key) => records.accepts(key) || old.accepts(key),
    get: (key) =>
      records.accepts(key)
        ? get(key, key)
        : Effect.flatMap(old.keyAfter(key), (newKey) => (newKey === undefined ? old.get(key) : get(key, newKey))),
    insert: (key, next, base) => (base === undefined ? home : recordsOf(base)).insert(key, next, base),
    replace: (base, next) => recordsOf(base).replace(base, next),
    removeIfUnchanged: (base) =>
      base.inOldStore ? removeFromBoth(base.key, old.removeIfUnchanged(base), false) : records.removeIfUnchanged(base),
    remove: (key) => removeFromBoth(key, old.remove(key), true),
    clearExpired: (now) => Stream.concat(old.clearExpired(now), records.clearExpired(now)),
    index: indexOver(old, records)
  }
}
