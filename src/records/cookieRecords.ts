// The records of the engines that keep a session in its own cookie.
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import { attempt, badData } from "../session/refusals.js"
import type { SessionError } from "../session/SessionError.js"
import { type Format, tryDecode } from "../format/format.js"
import type { Stored } from "../session/found.js"
import type { SessionData } from "../session/value.js"
import { type Dated, isOpened, type Records } from "./records.js"
import type { Settings } from "../settings/settings.js"

/** How much of a session fits in one cookie: 4,096 bytes less its name, its attributes and a chunk's marks. */
export const cookieCapacity = ({ cookie }: Settings): number =>
  4096 - cookie.name.length - cookie.path.length - (cookie.domain?.length ?? 0) - 128

/** Records that the client carries in up to `cookies` cookies, so that the key is the sealed text. */
export const cookieRecords = (
  settings: Settings,
  format: Format,
  cookies: number,
  expiryOf: (data: SessionData, savedAt: number) => number
): Records => {
  const capacity = cookies * cookieCapacity(settings)
  const toStored = (text: string, data: SessionData, savedAt: number, stale: boolean): Stored => ({
    _tag: "Stored",
    key: text,
    id: "",
    record: { text, expiresAt: expiryOf(data, savedAt) },
    data,
    savedAt,
    stale
  })
  const seal = ({ data, savedAt }: Dated, from: Stored | undefined): Effect.Effect<Stored, SessionError> =>
    attempt(() => {
      const text = format.encode(data, savedAt, from?.record.text, from?.data)
      if (text.length <= capacity) return toStored(text, data, savedAt, false)
      const cure = "Store less, or use an engine that keeps sessions on the server."
      throw badData("TooLarge", [], `needs ${text.length} bytes of cookies, and ${capacity} fit. ${cure}`)
    })

  return {
    format,
    driver: undefined,
    inCookies: cookies,
    keepsMarkers: false,
    accepts: (key) => key.length > 32 && key.length <= cookies * 4096,
    get: (key) => {
      const opened = tryDecode(format, key)
      if (isOpened(opened)) return Effect.succeed(toStored(key, opened.data, opened.savedAt ?? 0, opened.stale))
      // There is no record to protect from being written over, so this one counts as expired.
      return Effect.succeed({ _tag: "Unreadable", key, id: "", record: { text: key, expiresAt: 0 }, problem: opened })
    },
    insert: (_key, next, from) => seal(next, from),
    replace: (base, next) => seal(next, base),
    removeIfUnchanged: () => Effect.succeed(true),
    remove: () => Effect.succeed(true),
    clearExpired: () => Stream.empty,
    index: undefined
  }
}
