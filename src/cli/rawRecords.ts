// Reads records straight from the driver, since the command must describe those that a server would not open.
import * as Effect from "#effect/Effect"
import type { SessionStoreError } from "../session/SessionError.js"
import type { StoredRecord } from "../session/found.js"
import type { Settings } from "../settings/settings.js"
import { standard } from "../store/preset.js"
import { type SessionStore, Store } from "../store/service.js"
import type { Address } from "../url/storeAddress.js"

/** What a store files a key under. */
export const idOf = (key: string, { django }: Address, settings: Settings): string =>
  django ? key : standard.idOf(settings)(key)

/** The records under some ids, less those that are missing or have expired. */
export const liveRecords = (
  ids: ReadonlyArray<string>
): Effect.Effect<Array<StoredRecord>, SessionStoreError, SessionStore> =>
  Effect.gen(function* () {
    const { now, records } = yield* Store
    const { driver } = records
    if (driver === undefined) return []
    const found = yield* Effect.forEach(ids, driver.get)
    return found.flatMap((record) => (record !== undefined && record.expiresAt > now() ? record : []))
  })
