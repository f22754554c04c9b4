// What differs between our own engines and Django's, other than the driver. Django's presets are in django/layers.ts.
import type * as Effect from "#effect/Effect"
import { toCodec } from "../format/codec.js"
import { encryption } from "../format/encryption.js"
import { type Format, sealedFormat } from "../format/format.js"
import { digest } from "../format/key.js"
import type { Seal } from "../format/seal.js"
import { signing } from "../format/signing.js"
import type { SessionConfigError } from "../session/SessionError.js"
import type { CsrfCookie, Site } from "../settings/djangoSite.js"
import type { Defaults } from "../settings/secrets.js"
import type { Settings } from "../settings/settings.js"

/** What a family of engines has in common. */
export interface Preset {
  readonly defaults: Defaults
  readonly format: (settings: Settings) => Format
  /** Gives the id under which a driver files a key. */
  readonly idOf: (settings: Settings) => (key: string) => string
  /** Whether a rotated key may leave a marker in a driver's store. */
  readonly keepsMarkers: boolean
  /** The Django site that the sessions are shared with. */
  readonly site?: Site
  /** Resolves that site's CSRF cookie, which takes a default from the session cookie. */
  readonly csrfCookie?: (settings: Settings) => Effect.Effect<CsrfCookie, SessionConfigError>
}

/** The salt that ties sealed text to its use and its namespace. */
const saltOf = (use: "record" | "cookie", { namespace }: Settings): string =>
  `effect-session.${use}:${namespace ?? ""}:`

const formatOf = (settings: Settings, seal: Seal, compressFrom: number): Format =>
  sealedFormat(toCodec(settings.serializer), seal, compressFrom, settings.limits.size)

/** Signed records, compressed from 2 kB, filed under the digest of their key. */
export const standard: Preset = {
  defaults: "Standard",
  format: (settings) => formatOf(settings, signing(saltOf("record", settings), settings.secrets), 2048),
  idOf: ({ namespace }) => (namespace === undefined ? digest : (key) => digest(`${namespace}:${key}`)),
  keepsMarkers: true
}

// Both forms always open, so that changing `encrypt` logs nobody out.
const cookieSeal = (settings: Settings, encrypt: boolean): Seal => {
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

/** Sessions in their own cookies, encrypted or only signed. */
export const inCookies = (encrypt: boolean): Preset => ({
  ...standard,
  // Below 512 bytes, deflating costs more than the rest of the save and spares few bytes.
  format: (settings) => formatOf(settings, cookieSeal(settings, encrypt), 512),
  keepsMarkers: false
})
