// The records of the engines that keep sessions on a server: encodes and decodes them around a driver's calls.
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import { endOf, type Policy } from "../session/expiry.js"
import { refused } from "../session/refusals.js"
import type { SessionError } from "../session/SessionError.js"
import { type Format, tryDecode } from "../format/format.js"
import { isKey } from "../format/key.js"
import { userIdOf } from "../session/reserved.js"
import { fromData } from "../session/state.js"
import type { Found, Stored, StoredRecord, Unreadable } from "../session/found.js"
import type { NewRecord } from "../driver/driver.js"
import type { SafeDriver } from "../driver/call.js"
import { readMarker } from "./marker.js"
import { countPrefix, type Dated, type Index, isOpened, type Records } from "./records.js"

/** How an engine's records are written and filed. */
export interface Filing {
  readonly format: Format
  readonly idOf: (key: string) => string
  readonly keepsMarkers: boolean
  readonly policy: Policy
}

// There is no cache. A small one would miss on a busy site, and a large one would hold every active session.
const decode = (format: Format, key: string, id: string, record: StoredRecord): Found => {
  const opened = tryDecode(format, record.text)
  if (!isOpened(opened)) return { _tag: "Unreadable", key, id, record, problem: opened }
  // Whoever can write to the store may have copied someone else's record here.
  if ((opened.id ?? id) !== id) return { _tag: "Unreadable", key, id, record, problem: undefined }
  const { data, savedAt, stale } = opened
  const stored: Stored = { _tag: "Stored", key, id, record, data, savedAt, stale }
  return readMarker(stored, data) ?? stored
}

const indexOver = ({ list, remove }: SafeDriver, { format, policy }: Filing, now: () => number): Index | undefined => {
  if (list === undefined) return undefined
  // The driver's index is only a hint. The signed data decides whose a session is.
  const mayBelong = (found: Found, userId: string | undefined): found is Stored | Unreadable =>
    found._tag === "Unreadable" ||
    (found._tag === "Stored" && (userId === undefined || userIdOf(found.data) === userId))
  return {
    now,
    endOf: (stored) => endOf(stored, policy),
    list: (userId) =>
      Stream.flatMap(list(userId), (batch) => {
        const live = batch.filter(([, record]) => record.expiresAt > now() && !record.text.startsWith(countPrefix))
        const decoded = live.map(([id, record]) => decode(format, "", id, record))
        return Stream.fromIterable(decoded.filter((found) => mayBelong(found, userId)))
      }),
    removeIfUnchanged: ({ id, record }) => remove(id, record),
    remove: ({ id }) => remove(id)
  }
}

/** Records kept by a driver, each filed under the id derived from its key. */
export const serverRecords = (driver: SafeDriver, filing: Filing, now: () => number): Records => {
  const { format, idOf, keepsMarkers } = filing
  const write = (
    key: string,
    id: string,
    { data, expiresAt, savedAt }: Dated,
    from: Stored | undefined,
    send: (record: NewRecord) => Effect.Effect<boolean, SessionError>
  ): Effect.Effect<Stored | undefined, SessionError> => {
    let text: string
    try {
      text = format.encode(data, savedAt, from?.record.text, from?.data, id)
    } catch (error) {
      return refused(error)
    }
    const ttl = Math.max(1, expiresAt - now())
    const record: NewRecord = { text, expiresAt, ttl, userId: userIdOf(data), session: fromData(data) }
    return Effect.map(send(record), (written) =>
      written ? { _tag: "Stored", key, id, record, data, savedAt, stale: false } : undefined
    )
  }

  return {
    format,
    driver,
    inCookies: undefined,
    keepsMarkers,
    accepts: isKey,
    get: (key) => {
      const id = idOf(key)
      return Effect.map(driver.get(id), (record) => record && decode(format, key, id, record))
    },
    insert: (key, next, from) => {
      const id = idOf(key)
      return write(key, id, next, from, (record) => driver.insert(id, record))
    },
    replace: (base, next) =>
      write(base.key, base.id, next, base, (record) => driver.replace(base.id, base.record, record)),
    removeIfUnchanged: ({ id, record }) => driver.remove(id, record),
    remove: (key) => (isKey(key) ? driver.remove(idOf(key)) : Effect.succeed(false)),
    clearExpired: (at) => driver.clearExpired?.(at) ?? Stream.empty,
    index: indexOver(driver, filing, now)
  }
}
