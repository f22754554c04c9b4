/**
 * The engine that keeps each session in its own encrypted cookie, so that the server stores nothing. In return, a
 * copied cookie cannot be revoked, and of two parallel writes the last one wins.
 */
import * as Effect from "#effect/Effect"
import type * as Layer from "#effect/Layer"
import type { SessionConfigError } from "../../session/SessionError.js"
import { expiryOf } from "../../session/expiry.js"
import { cookieRecords } from "../../records/cookieRecords.js"
import { recordsLayer } from "../../store/layer.js"
import { inCookies } from "../../store/preset.js"
import type { SessionStore } from "../../store/SessionStore.js"
import type { Settings, Options as StoreOptions } from "../../settings/settings.js"

/** Options for `layer`. */
export interface Options extends StoreOptions {
  /** `false` only signs, so the visitor can read the data. `"required"` refuses such cookies. Default: true. */
  readonly encrypt?: boolean | "required" | undefined
}

// Three full cookies leave 4 kB of Node's 16 kB header limit for the rest of the request.
// Chromium keeps only 10 kB of partitioned cookies.
const maxCookies = ({ cookie }: Settings): number => (cookie.partitioned ? 2 : 3)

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
  // SESSION_ENCRYPT is not read, since a `false` that was meant for records must not expose the cookies.
  recordsLayer({ ...options, encrypt: options.encrypt ?? true }, inCookies, (settings, format) =>
    Effect.succeed(
      cookieRecords(settings, format, maxCookies(settings), (data, savedAt) => expiryOf(data, settings.expiry, savedAt))
    )
  )
