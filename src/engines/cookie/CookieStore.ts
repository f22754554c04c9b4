/**
 * The engine that keeps each session in its own encrypted cookie, so that the server stores nothing. In return, a
 * copied cookie cannot be revoked, and of two parallel writes the last one wins.
 */
import * as Effect from "#effect/Effect"
import type * as Layer from "#effect/Layer"
import { toCodec } from "../../format/codec.js"
import { encryption } from "../../format/encryption.js"
import type { SessionConfigError } from "../../session/SessionError.js"
import { deadline } from "../../session/expiry.js"
import { sealedFormat } from "../../format/format.js"
import type { Seal } from "../../format/seal.js"
import { signing } from "../../format/signing.js"
import { cookieRecords } from "../../records/cookieRecords.js"
import { recordsLayer, saltOf } from "../../store/layer.js"
import type { SessionStore } from "../../store/SessionStore.js"
import type { Settings, Options as StoreOptions } from "../../settings/settings.js"

/** Options for `layer`. */
export interface Options extends StoreOptions {
  /** `false` only signs, so the visitor can read the data. Default: true. */
  readonly encrypt?: boolean | undefined
}

// Three full cookies leave 4 kB of Node's 16 kB header limit for the rest of the request.
// Chromium keeps only 10 kB of partitioned cookies.
const maxCookies = ({ cookie }: Settings): number => (cookie.partitioned ? 2 : 3)

// Below this, deflating costs more than the rest of the save and spares few bytes.
const compressFrom = 512

// Both forms always open, so that changing `encrypt` logs nobody out.
const sealFor = (settings: Settings, encrypt: boolean): Seal => {
  const salt = saltOf("cookie", settings)
  const encrypted = encryption(salt, settings.secrets)
  const signed = signing(salt, settings.secrets)
  const chosen = encrypt ? encrypted : signed
  return {
    close: chosen.close,
    open: (text) => {
      const used = text.includes(":") ? signed : encrypted
      const opened = used.open(text)
      return opened && used !== chosen ? { ...opened, stale: true } : opened
    }
  }
}

/**
 * Keeps each session in its own cookie, where it cannot be revoked and parallel writes overwrite each other.
 *
 * @example
 * ```ts
 * import * as CookieStore from "effect-session/CookieStore"
 *
 * // Needs SESSION_SECRET.
 * export const Sessions = CookieStore.layer()
 * ```
 */
export const layer = (options: Options = {}): Layer.Layer<SessionStore, SessionConfigError> =>
  recordsLayer(options, "Standard", (settings) => {
    const seal = sealFor(settings, options.encrypt !== false)
    const format = sealedFormat(toCodec(settings.serializer), seal, compressFrom, settings.limits.size)
    return Effect.succeed(
      cookieRecords(settings, format, maxCookies(settings), (data, savedAt) => deadline(data, settings.expiry, savedAt))
    )
  })
