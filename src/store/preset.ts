// What differs between our own engines and Django's, other than the driver. Django's presets are in django/layers.ts.
import type * as Effect from "#effect/Effect"
import { toCodec } from "../format/codec.js"
import { encryption, isEncrypted, keepingId } from "../format/encryption.js"
import { type Format, sealedFormat } from "../format/format.js"
import { digest } from "../format/key.js"
import type { Seal } from "../format/seal.js"
import { signing } from "../format/signing.js"
import { badData } from "../session/refusals.js"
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

/** Both forms open unless encryption is required, so that changing `encrypt` logs nobody out. */
const eitherSeal = (signed: Seal, encrypted: Seal, { encrypt }: Settings): Seal => {
  const chosen = encrypt ? encrypted : signed
  return {
    close: chosen.close,
    open: (text) => {
      const used = isEncrypted(text) ? encrypted : signed
      const opened = used.open(text)
      if (opened === undefined || used === chosen) return opened
      if (encrypt !== "required") return { ...opened, stale: true }
      throw badData("Invalid", [], 'is not encrypted, and encrypt is "required". Set that to true until all are.')
    }
  }
}

const formatOf = (settings: Settings, use: "record" | "cookie", compressFrom: number): Format => {
  const salt = saltOf(use, settings)
  const encrypted = encryption(salt, settings.secrets)
  const seal = eitherSeal(
    signing(salt, settings.secrets),
    use === "record" ? keepingId(encrypted) : encrypted,
    settings
  )
  return sealedFormat(toCodec(settings.serializer), seal, compressFrom, settings.limits.size)
}

/** Records that are compressed from 2 kB, and filed under the digest of their key. */
export const standard: Preset = {
  defaults: "Standard",
  format: (settings) => formatOf(settings, "record", 2048),
  idOf: ({ namespace }) => (namespace === undefined ? digest : (key) => digest(`${namespace}:${key}`)),
  keepsMarkers: true
}

/** Sessions in their own cookies. */
export const inCookies: Preset = {
  ...standard,
  // Below 512 bytes, deflating costs more than the rest of the save and spares few bytes.
  format: (settings) => formatOf(settings, "cookie", 512),
  keepsMarkers: false
}
