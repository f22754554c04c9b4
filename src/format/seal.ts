// What signing and encryption have in common: a payload that may be compressed, within a size limit.
import { constants, deflateSync, inflateSync } from "#node"
import { badData } from "../session/refusals.js"

/** Bytes that may be deflated. */
export interface Payload {
  readonly bytes: Buffer
  readonly compressed: boolean
}

/** A payload whose seal held. */
export interface Unsealed extends Payload {
  readonly savedAt: number
  /** Whether it should be sealed again, as when only a fallback secret opened it. */
  readonly stale: boolean
  /** The id of the record that it was sealed for. Only the seal of encrypted records keeps that. */
  readonly id?: string | undefined
}

/** Protects a payload with the first secret, and opens one made with any. */
export interface Seal {
  readonly close: (payload: Payload, savedAt: number, id?: string) => string
  readonly open: (text: string) => Unsealed | undefined
}

/** Deflates bytes from a size up, where that saves two bytes or more, which is Django's rule. */
export const pack = (bytes: Buffer, from: number): Payload => {
  const deflated = bytes.length >= from ? deflateSync(bytes) : bytes
  return deflated.length < bytes.length - 1 ? { bytes: deflated, compressed: true } : { bytes, compressed: false }
}

/** Throws for a serialized session over the size limit. */
export const checkSize = (size: number, limit: number): void => {
  if (size > limit) {
    throw badData("TooLarge", [], `is ${size} bytes, over the limit of ${limit}. Store less, or raise limits.size.`)
  }
}

/** Gives a payload's bytes, inflating no further than the limit. */
export const unpack = ({ bytes, compressed }: Payload, limit: number): Buffer => {
  checkSize(bytes.length, limit)
  if (!compressed) return bytes
  try {
    return inflateSync(bytes, { maxOutputLength: Math.min(limit, constants.MAX_LENGTH) })
  } catch (error) {
    throw error instanceof RangeError
      ? badData("TooLarge", [], `inflates past the limit of ${limit} bytes. Raise limits.size.`)
      : badData("Invalid", [], "is not valid zlib data.")
  }
}
