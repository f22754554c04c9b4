// A handle names a login without opening it. Its first six characters sort the logins of one millisecond. The other
// eighteen are its lineage, which stays the same for as long as the session moves from key to key.
import { digest, randomKey } from "../format/key.js"
import { djangoHandle, names, userIdOf } from "../session/reserved.js"
import type { Stored } from "../session/found.js"
import type { SessionData } from "../session/value.js"

const prefixLength = 6

let sequence = 0

/** Logins that present the same key within one such period, in milliseconds, are taken for one form sent twice. */
const period = 5 * 60_000

/**
 * Draws the handle for a login. Its lineage comes from the key that the browser presented, even a dead one, so that a form
 * which is sent twice takes one place among its user's logins. The period keeps a copy of that key from hiding a later
 * login behind this one.
 */
export const newHandle = (presented: string | undefined, now: number): string => {
  const prefix = sequence.toString(36).padStart(prefixLength, "0")
  sequence = (sequence + 1) % 36 ** prefixLength
  const lineage = presented === undefined ? randomKey() : digest(`lineage:${Math.floor(now / period)}:${presented}`)
  return prefix + lineage.slice(0, 18)
}

/** A session's handle. One that Django logged in, or that nobody did, has none stored, so its id is hashed instead. */
export const handleOf = ({ data, id }: Stored): string => {
  const handle = data[names.handle]
  return typeof handle === "string" ? handle : digest(`handle:${id}`).slice(0, 24)
}

/** The part of a handle that tells one login from another. */
export const lineageOf = (handle: string): string => handle.slice(prefixLength)

/**
 * Gives logged-in data the lineage of the session that it continues. A rotation has two records for a moment, and a
 * login that is sent twice has three; a limit on sessions or a revocation must see them as one.
 */
export const continuing = (base: Stored, data: SessionData): SessionData => {
  if (userIdOf(data) === undefined) return data
  const handle = data[names.handle]
  const prefix = typeof handle === "string" ? handle.slice(0, prefixLength) : djangoHandle
  return { ...data, [names.handle]: prefix + lineageOf(handleOf(base)) }
}
