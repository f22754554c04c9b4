import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import { refused } from "../session/errors.js"
import type { SessionDataError, SessionError } from "../session/SessionError.js"
import { type Format, type Opened, tryDecode } from "../format/format.js"
import { isKey, randomKey } from "../format/key.js"
import { userIdOf } from "../session/reserved.js"
import { fromData, type Stored, type StoredRecord } from "../session/state.js"
import type { Driver, ListingDriver, NewRecord } from "./driver.js"
import type { Guard } from "./guard.js"
import { type Draft, type Index, isOpened, type Listed, type Records, warnUnreadable } from "./records.js"

const toStored = (key: string, id: string, record: StoredRecord, opened: Opened): Stored => ({
  key,
  id,
  record,
  data: opened.data,
  savedAt: opened.savedAt,
  seal: opened.stale ? "Stale" : "Current"
})

/** Stands in for text that could not be read. */
const unknown: Opened = { data: {}, savedAt: undefined, stale: false }

const warnUnlisted = ({ message }: SessionDataError): Effect.Effect<void> =>
  Effect.logWarning(
    `A session that may be this user's was neither listed nor ended: ${message} Use its writer's serializer and limits.`
  )

const indexOver = (driver: ListingDriver, guard: Guard, format: Format, now: () => number): Index => ({
  list: (userId) =>
    Stream.flatMap(guard.batches("list", driver.list(userId)), (batch) => {
      let missed: SessionDataError | undefined
      const found = batch.flatMap(([id, record]): Array<Listed> => {
        if (record.expiresAt <= now()) return []
        // The driver's index is a hint. The signed data decides, which also keeps namespaces apart.
        const opened = tryDecode(format, record.text)
        if (isOpened(opened))
          return userId === undefined || userIdOf(opened.data) === userId ? [toStored("", id, record, opened)] : []
        // Its signature held, so it is one of ours, but nothing says whose.
        if (opened !== undefined && userId === undefined) return [toStored("", id, record, unknown)]
        missed ??= opened
        return []
      })
      return Stream.fromIterableEffect(Effect.as(missed === undefined ? Effect.void : warnUnlisted(missed), found))
    }),
  remove: ({ id }) => guard.call("delete", driver.remove(id))
})

/** Records kept by a driver, each filed under the id derived from its key. */
export const serverRecords = (
  driver: Driver | ListingDriver,
  guard: Guard,
  format: Format,
  idOf: (key: string) => string,
  now: () => number
): Records => {
  const write = (
    key: string,
    id: string,
    { data, expiresAt, savedAt }: Draft,
    from: Stored | undefined,
    send: (record: NewRecord) => Effect.Effect<boolean, unknown>
  ): Effect.Effect<Stored | undefined, SessionError> => {
    let text: string
    try {
      text = format.encode(data, savedAt, from?.seal === "Unreadable" ? undefined : from?.record.text)
    } catch (error) {
      return refused(error)
    }
    const ttl = Math.max(1, expiresAt - now())
    const record: NewRecord = { text, expiresAt, ttl, userId: userIdOf(data), session: fromData(data) }
    return Effect.flatMap(guard.write("save", send(record)), (written) =>
      Effect.succeed(written ? toStored(key, id, record, { data, savedAt, stale: false }) : undefined)
    )
  }

  return {
    format,
    driver,
    inCookies: undefined,
    accepts: isKey,
    get: (key) => {
      const id = idOf(key)
      return Effect.flatMap(guard.call("load", driver.get(id)), (record) => {
        if (record === undefined) return Effect.succeed(undefined)
        const opened = tryDecode(format, record.text)
        if (isOpened(opened)) return Effect.succeed(toStored(key, id, record, opened))
        // Text that is merely wrong may be written over, as in Django. Text beyond our means is someone's data.
        const refusal = opened?.reason === "Invalid" ? undefined : opened
        return Effect.as(warnUnreadable(opened), { ...toStored(key, id, record, unknown), seal: "Unreadable", refusal })
      })
    },
    insert: (draft, from) => {
      const key = randomKey()
      const id = idOf(key)
      return write(key, id, draft, from, (record) => driver.insert(id, record))
    },
    replace: (base, draft) =>
      write(base.key, base.id, draft, base, (record) => driver.replace(base.id, base.record, record)),
    retire: (base) => guard.call("delete", driver.remove(base.id, base.record)),
    remove: (key) => (isKey(key) ? guard.call("delete", driver.remove(idOf(key))) : Effect.succeed(false)),
    clearExpired: (at) => (driver.clearExpired ? guard.batches("sweep", driver.clearExpired(at)) : Stream.empty),
    index: "list" in driver ? indexOver(driver, guard, format, now) : undefined
  }
}
