// The marker that a rotated key leaves. Without it, a request that was already on its way could not tell its key from
// an unknown one: its write would start a new session in place of the login, and its logout would end nothing.
import type * as Redacted from "effect/Redacted"
import { saltedHmac } from "../format/signing.js"
import { names } from "../session/reserved.js"
import type { MoveCause, Moved, Place, Stored } from "../session/found.js"
import { isPlain, type SessionData } from "../session/value.js"
import type { Dated } from "./records.js"

/** How long a marker is kept, in milliseconds, and so how slow a request it can protect. */
const markerLife = 5 * 60_000

/** How long after a move, in milliseconds, a browser that is about to get the new key may still send the old one. */
const grace = 5000

/** The marker to write over a session. It has no user and none of the data, since the old key may have been planted. */
export const markerFor = (old: Stored, cause: MoveCause, nonce: string, now: number): Dated => {
  // To a node of release 1, which knows no markers, this is a session that expired long ago.
  const data: Record<string, unknown> = {
    [names.expiry]: new Date(0).toISOString(),
    [names.moved]: { at: now, cause, nonce }
  }
  if (names.csrfToken in old.data) data[names.csrfToken] = old.data[names.csrfToken]
  return { data, savedAt: now, expiresAt: now + markerLife }
}

/** Tests whether decoded data is a marker's. */
export const isMarker = (data: SessionData): boolean => isPlain(data[names.moved])

/** Reads decoded data as a marker, if it is one. */
export const readMarker = ({ id, key, record }: Place, data: SessionData): Moved | undefined => {
  const move = data[names.moved]
  if (!isPlain(move)) return undefined
  const { at, cause, nonce } = move as Pick<Moved, "at" | "cause" | "nonce">
  return { _tag: "Moved", key, id, record, at, cause, nonce, csrfToken: data[names.csrfToken] }
}

/** Tests whether a request comes so long after the move that its browser can never have received the new key. */
export const wasMissed = (marker: Moved, requestBegan: number): boolean => requestBegan > marker.at + grace

/**
 * The key that follows another. It is derived, so that the marker need not hold it: working it out takes the secret,
 * the nonce from the store and the old key from the browser.
 */
export const nextKey = (secret: Redacted.Redacted<string>, oldKey: string, nonce: string): string => {
  const hex = saltedHmac("effect-session.rotation", secret, "hex")(`${nonce}:${oldKey}`)
  return BigInt(`0x${hex}`).toString(36).padStart(32, "0").slice(-32)
}
