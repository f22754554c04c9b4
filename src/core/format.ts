import { badData, SessionDataError } from "./errors.js"
import type { Codec } from "./json.js"
import { checkSize, pack, type Seal, unpack } from "./seal.js"
import type { SessionData } from "./value.js"

/** Stored text, opened. */
export interface Opened {
  readonly data: SessionData
  /** Absent where the format keeps no time. */
  readonly savedAt: number | undefined
  readonly stale: boolean
}

/** The whole way between session data and stored text. */
export interface Format {
  /** Throws a `SessionDataError`. `previous` is the text being replaced, for formats that keep its spellings. */
  readonly encode: (data: SessionData, savedAt: number, previous: string | undefined) => string
  /** Gives `undefined` for a broken seal, and throws for sealed text that cannot be decoded. */
  readonly decode: (text: string) => Opened | undefined
}

/** Serializes, compresses from a size up, then seals. */
export const sealedFormat = (codec: Codec, seal: Seal, compressFrom: number, sizeLimit: number): Format => ({
  encode: (data, savedAt) => {
    const bytes = Buffer.from(codec.encode(data))
    checkSize(bytes.length, sizeLimit)
    return seal.close(pack(bytes, compressFrom), savedAt)
  },
  decode: (text) => {
    const unsealed = seal.open(text)
    if (unsealed === undefined) return undefined
    const data = codec.decode(unpack(unsealed, sizeLimit).toString())
    return { data, savedAt: unsealed.savedAt, stale: unsealed.stale }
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
