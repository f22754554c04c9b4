// A logged-in session holds a keyed hash of its user's password hash, as in Django. So changing the password ends every
// session from before, on any engine, with no list of them needed.
import { createHmac } from "#node"
import { authHashSalt, formerKeysIn } from "../format/formerKeys.js"
import { safeEqual } from "../format/key.js"
import { saltedHmac, type Secrets } from "../format/signing.js"
import { isOwnLogin, names } from "../session/reserved.js"
import type { SessionData } from "../session/value.js"

/** A user's password hash, as far as the backends know it. */
export interface PasswordState {
  /** Empty for a user who has no password, and absent where no backend deals in passwords. */
  readonly hash: string | undefined
  /** Whether it came from another backend than the one that the user logged in by. */
  readonly borrowed: boolean
}

// Every logged-in request checks the hash. That takes 4 µs with a kept key, and 12 to 13 µs if the key is derived again
// (measured in a loop, on Node 20 and 24). The result is not kept, since a database gives a new object each time.
const signers = new WeakMap<Secrets, ReadonlyArray<(message: string) => string>>()

const signersOf = (secrets: Secrets): ReadonlyArray<(message: string) => string> => {
  const known = signers.get(secrets)
  if (known !== undefined) return known
  const made = secrets.map((secret) => saltedHmac(authHashSalt, secret, "hex"))
  signers.set(secrets, made)
  return made
}

/** Django's session auth hash of a password hash, under the current secret. */
export const authHash = (secrets: Secrets, passwordHash: string): string => signersOf(secrets)[0]?.(passwordHash) ?? ""

/** The position of the secret under which a session holds this password hash, or -1. A secret that has been dropped comes last. */
export const secretFor = (data: SessionData, secrets: Secrets, passwordHash: string): number => {
  const stored = data[names.authHash]
  if (typeof stored !== "string") return -1
  const position = signersOf(secrets).findIndex((sign) => safeEqual(stored, sign(passwordHash)))
  if (position >= 0) return position
  const fits = (key: Buffer): boolean => safeEqual(stored, createHmac("sha256", key).update(passwordHash).digest("hex"))
  return formerKeysIn(data, secrets).some(fits) ? secrets.length : -1
}

/**
 * What a session's auth hash says of its login.
 * - `Current`: the login holds.
 * - `NeedsRehash`: it holds, but its hash is in an old form or under a fallback secret, and should be written again.
 * - `PasswordChanged`: it was made before the user's password changed, so it is over.
 * - `Unknown`: Django made it, and no backend here knows the user's password hash.
 */
export type Verdict = "Current" | "NeedsRehash" | "PasswordChanged" | "Unknown"

/** Compares a logged-in session's auth hash with the one that its user's present password gives. */
export const checkAuthHash = (data: SessionData, secrets: Secrets, { borrowed, hash }: PasswordState): Verdict => {
  if (hash === undefined) return isOwnLogin(data) ? "Current" : "Unknown"
  // Release 1 did not tie a login to a password if its own backend knew none. Such a login is tied to the present one.
  if (borrowed && isOwnLogin(data) && data[names.borrowed] === undefined) return "NeedsRehash"
  const position = secretFor(data, secrets, hash)
  if (position < 0) {
    // The session that is changing the password holds until that request has given it a new key.
    const coming = [data[names.nextHashes] ?? []].flat()
    return coming.some((one) => secretFor({ [names.authHash]: one }, secrets, hash) >= 0)
      ? "Current"
      : "PasswordChanged"
  }
  return position === 0 ? "Current" : "NeedsRehash"
}
