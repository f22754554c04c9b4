/**
 * Passwords: hashing them, checking them, and the backend that logs users in with one. Hashes are computed off the
 * event loop, and carry their own costs, so a list of hashers can change while old hashes keep working.
 */
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import type * as Redacted from "effect/Redacted"
import { badSetting } from "../session/refusals.js"
import { reveal } from "../settings/reading.js"
import { type Backend, hashText, type StoredHash } from "../auth/backend.js"
import { checkChoice, type Hasher } from "./hasher.js"
import * as Hashers from "./hasherList.js"
import { pbkdf2 } from "./pbkdf2.js"
import { scrypt } from "./scrypt.js"
import { attemptOf, tryPassword } from "./passwordLogin.js"

export { argon2 } from "./argon2.js"
export { bcrypt } from "./bcrypt.js"
export type { Hasher } from "./hasher.js"
export { pbkdf2 } from "./pbkdf2.js"
export { scrypt } from "./scrypt.js"

type Text = string | Redacted.Redacted<string>

/** Short for a list of every built-in hasher with this one first, at its default costs. */
export type Algorithm = "scrypt" | "pbkdf2_sha256"

const listOf = (given: Algorithm | ReadonlyArray<Hasher> = "scrypt"): Hashers.Hashers => {
  if (typeof given !== "string") return Hashers.checkHashers(given)
  return Hashers.allAfter(checkChoice("algorithm", given, { scrypt: scrypt(), pbkdf2_sha256: pbkdf2() }))
}

/**
 * Hashes a password with the first of the hashers (default: scrypt).
 *
 * @example
 * ```ts
 * import { Password } from "effect-session"
 *
 * export const stored = Password.hash("correct horse battery staple")
 * ```
 */
export const hash = (password: Text, hashers?: Algorithm | ReadonlyArray<Hasher>): Effect.Effect<string> =>
  Effect.suspend(() => Hashers.make(listOf(hashers), reveal(password)))

/** Checks a password against a hash (default: of any built-in kind). One that cannot be checked is logged, and false. */
export const verify = (
  password: Text,
  stored: Text | null | undefined,
  hashers?: ReadonlyArray<Hasher>
): Effect.Effect<boolean> =>
  Effect.gen(function* () {
    const verdict = yield* Hashers.check(listOf(hashers), reveal(password), hashText(stored))
    return verdict === "Right"
  })

/** How the password backend finds the application's users. */
export interface BackendOptions<User, E, R> {
  /** Gets the value of the credentials' `identifier` field. */
  readonly findByUsername: (username: string) => Effect.Effect<Option.Option<User>, E, R>
  /** Gets the id that a login stored in the session. */
  readonly findById: (id: string) => Effect.Effect<Option.Option<User>, E, R>
  /** Gives `null` or `undefined` for a user who has no password. */
  readonly passwordHash: (user: User) => StoredHash
  /** Inactive users cannot log in and do not stay logged in. Default: everyone is active. */
  readonly isActive?: ((user: User) => boolean) | undefined
  /** The field of the credentials that names the user, such as `email`. Default: `username`. */
  readonly identifier?: string | undefined
  /** The first makes new hashes, and each checks its own kind. Default: every built-in one, with scrypt first. */
  readonly hashers?: ReadonlyArray<Hasher> | undefined
  /** Short for `hashers`: every built-in one, with this first. Default: `scrypt`. */
  readonly algorithm?: Algorithm | undefined
  /**
   * Stores a new hash of the same password, when a login finds an outdated one. Store it only if the user's hash is
   * still the old one. A failure is logged, and the login goes on. Default: hashes stay as they are.
   */
  readonly upgradeHash?: ((user: User, hash: string) => Effect.Effect<unknown, unknown, R>) | undefined
  /**
   * Stores the hash of a new password, for `Accounts` to change and reset one. Store it only if the user's hash is still
   * the one that `user` has. Default: passwords cannot be changed by `Accounts`.
   */
  readonly replaceHash?: ((user: User, hash: string) => Effect.Effect<unknown, E, R>) | undefined
  /** The name that a login records for this backend. Default: `password`. */
  readonly name?: string | undefined
  /** Other names in sessions that this backend answers for. Default: none. */
  readonly aliases?: ReadonlyArray<string> | undefined
}

/**
 * A backend for `{ username, password }`, where the password may be `Redacted`.
 *
 * @example
 * ```ts
 * import type { Effect, Option } from "effect"
 * import { Password } from "effect-session"
 *
 * declare const find: (nameOrId: string) => Effect.Effect<Option.Option<{ readonly hash: string | null }>>
 *
 * export const passwords = Password.backend({ findByUsername: find, findById: find, passwordHash: (user) => user.hash })
 * ```
 */
export const backend = <User, E = never, R = never>(options: BackendOptions<User, E, R>): Backend<User, E, R> => {
  const { identifier = "username", passwordHash, replaceHash, upgradeHash } = options
  if (identifier === "password") throw badSetting("identifier", 'must be the field that names the user, like "email".')
  if (options.hashers !== undefined && options.algorithm !== undefined) {
    throw badSetting("algorithm", "cannot be given with hashers. Put that hasher first in the list.")
  }
  const hashers = listOf(options.hashers ?? options.algorithm)
  const isActive = (user: User): boolean => options.isActive?.(user) ?? true
  const findByUsername: typeof options.findByUsername = (username) => options.findByUsername(username)
  const lookup = { findByUsername, passwordHash, isActive, upgradeHash }
  return {
    name: options.name ?? "password",
    aliases: options.aliases,
    identifier,
    authenticate: (credentials) =>
      Option.map(attemptOf(credentials, identifier), (attempt) => tryPassword(lookup, hashers, attempt)),
    getUser: (id) => Effect.map(options.findById(id), Option.filter(isActive)),
    passwordHash: (user) => passwordHash(user) ?? "",
    passwords: replaceHash && {
      verify: (user, password) => verify(password, passwordHash(user), hashers),
      hash: (password) => Hashers.make(hashers, password),
      replace: replaceHash
    }
  }
}
