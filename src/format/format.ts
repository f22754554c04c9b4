// The whole way between session data and stored text: serialize, compress, seal.
import { badData } from "../session/refusals.js"
import { SessionDataError } from "../session/SessionError.js"
import type { Codec } from "./json.js"
import { checkSize, pack, type Seal, unpack } from "./seal.js"
import type { Path, SessionData } from "../session/value.js"

/** Stored text, opened. */
export interface Opened {
  readonly data: SessionData
  /** Absent where the format keeps no time. */
  readonly savedAt: number | undefined
  readonly stale: boolean
  /** The only id under which the text may be filed, if it names one. */
  readonly id?: string | undefined
}

/** The whole way between session data and stored text. */
export interface Format {
  /**
   * Throws a `SessionDataError`. `previous` is the text being replaced, for formats that keep its spellings, and
   * `stored` is what that text decoded to. `id` is where the text will be filed.
   */
  readonly encode: (
    data: SessionData,
    savedAt: number,
    previous: string | undefined,
    stored?: SessionData,
    id?: string
  ) => string
  /** Gives `undefined` for a broken seal, and throws for sealed text that cannot be decoded. */
  readonly decode: (text: string) => Opened | undefined
  /** Tests for text with values that `decode` leaves out, and that only `encode` in this format puts back. */
  readonly hasHiddenValues?: ((text: string) => boolean) | undefined
  /** Throws for one value that `encode` would refuse, in a format that can tell without the rest of the session. */
  readonly check?: ((value: unknown, path: Path) => void) | undefined
}

/** Serializes, compresses from a size up, then seals. */
export const sealedFormat = (codec: Codec, seal: Seal, compressFrom: number, sizeLimit: number): Format => ({
  check: codec.check,
  encode: (data, savedAt, _previous, stored, id) => {
    const bytes = Buffer.from(codec.encode(data, stored))
    checkSize(bytes.length, sizeLimit)
    return seal.close(pack(bytes, compressFrom), savedAt, id)
  },
  decode: (text) => {
    const unsealed = seal.open(text)
    if (unsealed === undefined) return undefined
    const data = codec.decode(unpack(unsealed, sizeLimit).toString())
    return { data, savedAt: unsealed.savedAt, stale: unsealed.stale, id: unsealed.id }
  }
})

/** Decodes without throwing; an error that is not ours is replaced, since it may quote the data. */
export const tryDecode = (format: Format, text: string): Opened | SessionDataError | undefined => {
  try {
    return format.decode(text)
  } catch (error) {
    return error instanceof SessionDataError ? error : badData("Invalid", [], "could not be decoded.")
  }
}
