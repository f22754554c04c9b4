/**
 * What a backend is: one way of telling who a user is, such as a password or a link sent by email. `Auth` asks its
 * backends in order at a login, and afterwards asks the one that vouched for the user.
 */
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Predicate from "#effect/Predicate"
import type * as Redacted from "effect/Redacted"
import * as Schema from "#effect/Schema"
import { checkSchema } from "../session/schema.js"
import { reveal } from "../settings/reading.js"
import type { PermissionDenied } from "#port/authErrors"

/** A user's stored password hash; `null` or `undefined` for a user who has no password. */
export type StoredHash = string | Redacted.Redacted<string> | null | undefined

/** What a backend needs for `Accounts` to change and reset its users' passwords. */
export interface Passwords<User, E = never, R = never> {
  verify(user: User, password: string): Effect.Effect<boolean, E, R>
  /** Makes a hash, with a new salt. */
  hash(password: string): Effect.Effect<string, E, R>
  /** Stores a hash, but only if the stored one is still the one that `user` has. */
  replace(user: User, hash: string): Effect.Effect<unknown, E, R>
}

/** One way of telling who a user is. */
export interface Backend<User, E = never, R = never> {
  /** Stored in the session, so renaming a backend logs its users out, unless the old name is in `aliases`. */
  readonly name: string
  /** Other names in sessions that this backend answers for. A login here stores `name`. Default: none. */
  readonly aliases?: ReadonlyArray<string> | undefined
  /** The field of the credentials that names the user, which `LoginFailed` keeps. Default: none. */
  readonly identifier?: string | undefined
  /** Gives none for credentials that are not this backend's kind. */
  readonly authenticate: (
    credentials: unknown
  ) => Option.Option<Effect.Effect<Option.Option<User>, E | PermissionDenied, R>>
  readonly getUser: (id: string) => Effect.Effect<Option.Option<User>, E, R>
  /** The user's stored password hash, for a backend that knows it. */
  passwordHash?(user: User): string | Redacted.Redacted<string>
  /** For a backend that keeps passwords, and has `passwordHash` too. Default: none. */
  readonly passwords?: Passwords<User, E, R> | undefined
  /** Runs once a login through this backend has been committed. It cannot use the session. A failure is only logged. */
  onLogin?(user: User): Effect.Effect<unknown, E, R>
}

/** What `Auth` gives a backend to call just before it replaces a user's hash with a stronger one of the same password. */
export const BeforeUpgrade = Context.Service<"BeforeUpgrade", (user: unknown) => void>("effect-session/BeforeUpgrade")

/** Declares a backend, which is asked only about credentials that fit its Schema. */
export const backend = <User, A, I, E1 = never, R1 = never, E2 = never, R2 = never>(options: {
  readonly name: string
  /** Other names in sessions that this backend answers for, such as one it had before. Default: none. */
  readonly aliases?: ReadonlyArray<string> | undefined
  readonly credentials: Schema.Codec<A, I>
  /** The field of the credentials that names the user, which `LoginFailed` keeps. Default: none. */
  readonly identifier?: (keyof I & string) | undefined
  /** None is a wrong password and `PermissionDenied` ends the search; any other failure is an outage. */
  readonly authenticate: (credentials: A) => Effect.Effect<Option.Option<User>, E1, R1>
  /** Gives none for a user who is gone or may no longer log in. */
  readonly getUser: (id: string) => Effect.Effect<Option.Option<User>, E2, R2>
}): Backend<User, Exclude<E1, PermissionDenied> | E2, R1 | R2> => {
  checkSchema(`The backend "${options.name}"`, options.credentials)
  const decode = Schema.decodeUnknownOption(options.credentials)
  return {
    name: options.name,
    aliases: options.aliases,
    identifier: options.identifier,
    // TypeScript cannot see that `E1` is within `Exclude<E1, PermissionDenied> | PermissionDenied`.
    authenticate: (credentials) => Option.map(decode(credentials), options.authenticate) as never,
    getUser: options.getUser
  }
}

/**
 * The text of a stored hash. Having no password is a state like any other, the empty text, so that setting a first
 * password or removing the last one ends the user's sessions as a change does.
 */
export const hashText = (stored: StoredHash): string => reveal(stored ?? "")

/**
 * Logs that no backend took these credentials as its kind, which would otherwise look like a wrong password for ever.
 * It is no failure, since the credentials may be whatever a visitor sent. Only the names of fields are logged.
 */
export const warnOfMisfit = (
  backends: ReadonlyArray<Pick<Backend<unknown>, "name" | "identifier">>,
  credentials: unknown
): Effect.Effect<void> => {
  const fields = Predicate.isObject(credentials) ? Object.keys(credentials) : []
  const given = JSON.stringify(fields.slice(0, 8).map((field) => field.slice(0, 30)))
  const known = backends.map(({ identifier, name }) =>
    identifier === undefined ? `"${name}"` : `"${name}", which finds the user by "${identifier}"`
  )
  return Effect.logWarning(
    `No backend takes credentials with the fields ${given}, so this login cannot succeed. ` +
      `The backends are ${known.join("; ")}. Rename the fields, check their types, or set the backend's identifier.`
  )
}

// The fields that are safe to show. They are listed because no list of the secret ones could be complete.
const identifying = /^(user_?(name|id)?|e?_?mail|login|id|name|phone|tenant)$/i

/** Keeps the credentials that say who tried, among them the backends' `identifiers`, and blanks the rest. */
export const scrub = (
  credentials: unknown,
  identifiers: ReadonlyArray<string | undefined> = []
): Readonly<Record<string, string>> => {
  const shown = (name: string, value: unknown): string => {
    const namesUser = identifying.test(name) || identifiers.includes(name)
    return namesUser && (typeof value === "string" || typeof value === "number") ? String(value) : "<redacted>"
  }
  const fields = Object.entries(Predicate.isObject(credentials) ? credentials : {})
  return Object.fromEntries(fields.map(([name, value]) => [name, shown(name, value)]))
}
