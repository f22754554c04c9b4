// A logged-in session holds a keyed hash of its user's password hash, as in Django. So changing the password ends every
// session from before, on any engine, with no list of them needed.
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

const salt = "django.contrib.auth.models.AbstractBaseUser.get_session_auth_hash"

const signers = new WeakMap<Secrets, ReadonlyArray<(message: string) => string>>()

const signersOf = (secrets: Secrets): ReadonlyArray<(message: string) => string> => {
  const known = signers.get(secrets)
  if (known !== undefined) return known
  const made = secrets.map((secret) => saltedHmac(salt, secret, "hex"))
  signers.set(secrets, made)
  return made
}

/** Django's session auth hash of a password hash, under the current secret. */
export const authHash = (secrets: Secrets, passwordHash: string): string => signersOf(secrets)[0]?.(passwordHash) ?? ""

/** The position of the secret under which a session holds this password hash, or -1. */
export const secretFor = (data: SessionData, secrets: Secrets, passwordHash: string): number => {
  const stored = data[names.authHash]
  return typeof stored === "string" ? signersOf(secrets).findIndex((sign) => safeEqual(stored, sign(passwordHash))) : -1
}

/**
 * `Stale` holds the right password in an old form, and should be written again. `Outdated` is from before a change of
 * password. `Unknown` is a login by Django, whose password no backend here can check.
 */
export type Verdict = "Current" | "Stale" | "Outdated" | "Unknown"

/** Checks a logged-in session against its user's password. */
export const checkPassword = (data: SessionData, secrets: Secrets, { borrowed, hash }: PasswordState): Verdict => {
  if (hash === undefined) return isOwnLogin(data) ? "Current" : "Unknown"
  // Release 1 held no password for a login by a backend that knew none. Such a session takes on the present one.
  if (borrowed && isOwnLogin(data) && data[names.borrowed] === undefined) return "Stale"
  const position = secretFor(data, secrets, hash)
  if (position < 0) return "Outdated"
  return position === 0 ? "Current" : "Stale"
}
