/**
 * The engine that keeps sessions in this process. It needs no set-up, which suits development and tests. Its sessions
 * end when the process does, and other processes cannot see them.
 */
import * as Effect from "#effect/Effect"
import type * as Layer from "#effect/Layer"
import * as Stream from "#effect/Stream"
import { currentTime } from "#port/runtime"
import { badData } from "../../session/refusals.js"
import type { SessionConfigError } from "../../session/SessionError.js"
import type { StoredRecord } from "../../session/found.js"
import { checked, count } from "../../settings/reading.js"
import { direct } from "../../driver/call.js"
import type { ListingDriver, NewRecord } from "../../driver/driver.js"
import { driverLayer } from "../../store/layer.js"
import { standard } from "../../store/preset.js"
import type { SessionStore } from "../../store/SessionStore.js"
import type { UserSessions } from "../../store/UserSessions.js"
import type { Options as StoreOptions } from "../../settings/settings.js"
import { type Linked, LinkedSet } from "../linkedSet.js"

/** How much the store holds before it evicts the least recently used session. */
export interface DriverOptions {
  /** Sessions. Default: 100,000. */
  readonly capacity?: number | undefined
  /** Bytes of encoded sessions. Default: 268,435,456. */
  readonly maxBytes?: number | undefined
}

/** Options for `layer`; without a secret, one is made up for the life of the process. */
export interface Options extends StoreOptions, DriverOptions {}

interface Entry extends StoredRecord, Linked {
  readonly id: string
  readonly userId: string | undefined
}

type OnEvict = (entry: Entry) => Effect.Effect<void>

const make = (capacity: number, maxBytes: number, onEvict: OnEvict): ListingDriver => {
  const entries = new Map<string, Entry>()
  const byUser = new Map<string, Set<Entry>>()
  const inOrderOfUse = new LinkedSet<Entry>()
  let bytes = 0

  const drop = (entry: Entry): true => {
    inOrderOfUse.delete(entry)
    entries.delete(entry.id)
    bytes -= entry.text.length
    if (entry.userId === undefined) return true
    const own = byUser.get(entry.userId)
    own?.delete(entry)
    if (own?.size === 0) byUser.delete(entry.userId)
    return true
  }
  const isFull = ({ text }: NewRecord): boolean => entries.size >= capacity || bytes + text.length > maxBytes
  /** The entries that have been pushed out, until `onEvict` is told of them. */
  const evicted: Array<Entry> = []
  const add = (id: string, record: NewRecord): true => {
    const { expiresAt, text, userId } = record
    while (inOrderOfUse.oldest !== undefined && isFull(record)) {
      evicted.push(inOrderOfUse.oldest)
      drop(inOrderOfUse.oldest)
    }
    const entry: Entry = { id, text, expiresAt, userId, older: undefined, newer: undefined }
    inOrderOfUse.add(entry)
    entries.set(id, entry)
    bytes += text.length
    if (userId !== undefined) byUser.set(userId, (byUser.get(userId) ?? new Set<Entry>()).add(entry))
    return true
  }
  const dropIf = (id: string, expected: StoredRecord | undefined): boolean => {
    const entry = entries.get(id)
    return entry !== undefined && (expected === undefined || entry.text === expected.text) && drop(entry)
  }
  // This comes before anything is dropped, since no amount of evicting would make room.
  const fits = ({ text }: NewRecord): true => {
    if (text.length <= maxBytes) return true
    throw badData(
      "TooLarge",
      [],
      `is ${text.length} bytes, over the whole store's maxBytes. Store less, or raise that.`
    )
  }
  const write = (record: NewRecord, attempt: () => boolean): Effect.Effect<boolean, unknown> =>
    isFull(record) ? Effect.tap(direct(attempt), () => Effect.forEach(evicted.splice(0), onEvict)) : direct(attempt)
  const toRecord = ({ expiresAt, text }: Entry): StoredRecord => ({ text, expiresAt })
  const batches = (all: () => Iterable<Entry>): Stream.Stream<Array<Entry>> =>
    Stream.suspend(() => Stream.map(Stream.chunks(Stream.fromIterable(all())), (chunk) => [...chunk]))

  return {
    get: (id) =>
      direct(() => {
        const entry = entries.get(id)
        if (entry === undefined) return undefined
        inOrderOfUse.add(entry)
        return toRecord(entry)
      }),
    insert: (id, record) => write(record, () => fits(record) && !entries.has(id) && add(id, record)),
    replace: (id, expected, record) => write(record, () => fits(record) && dropIf(id, expected) && add(id, record)),
    remove: (id, expected) => direct(() => dropIf(id, expected)),
    clearExpired: (now) =>
      Stream.map(
        batches(() => entries.values()),
        (batch) =>
          batch.filter((entry) => entry.expiresAt <= now && entries.get(entry.id) === entry && drop(entry)).length
      ),
    list: (userId) =>
      Stream.map(
        batches(() => (userId === undefined ? entries.values() : (byUser.get(userId) ?? []))),
        (batch) => batch.map((entry) => [entry.id, toRecord(entry)] as const)
      )
  }
}

const checkedDriver = (options: DriverOptions, onEvict: OnEvict): Effect.Effect<ListingDriver, SessionConfigError> =>
  Effect.zipWith(
    checked("capacity", options.capacity ?? 100_000, count),
    checked("maxBytes", options.maxBytes ?? 268_435_456, count),
    (capacity, maxBytes) => make(capacity, maxBytes, onEvict)
  )

/** The driver alone, as a cache for `CachedSqlStore` in a single process. */
export const driver = (options: DriverOptions = {}): Effect.Effect<ListingDriver, SessionConfigError> =>
  checkedDriver(options, () => Effect.void)

/**
 * Keeps sessions in this process, until it stops or they are evicted.
 *
 * @example
 * ```ts
 * import * as MemoryStore from "effect-session/MemoryStore"
 *
 * export const Sessions = MemoryStore.layer()
 * ```
 */
export const layer = (options: Options = {}): Layer.Layer<SessionStore | UserSessions, SessionConfigError> =>
  driverLayer(options, { ...standard, defaults: "Ephemeral" }, (_settings, _format, reportLoss) =>
    Effect.flatMap(currentTime, (now) =>
      checkedDriver(options, ({ expiresAt, userId }) =>
        userId !== undefined && expiresAt > now() ? reportLoss({ reason: "StoreFull", userId }) : Effect.void
      )
    )
  )
