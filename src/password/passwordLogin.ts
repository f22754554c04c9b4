/** One attempt to log in with a password, as `Password.backend` and Django's `modelBackend` both make it. */
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Predicate from "#effect/Predicate"
import * as Redacted from "effect/Redacted"
import { explain } from "../driver/failure.js"
import { BeforeUpgrade, hashText, type StoredHash } from "../auth/backend.js"
import * as Hashers from "./hasherList.js"

/** What a visitor typed. */
export interface Attempt {
  readonly username: string
  readonly password: string
}

/** The application's users, as far as an attempt needs them. */
export interface UserLookup<User, E, R> {
  readonly findByUsername: (username: string) => Effect.Effect<Option.Option<User>, E, R>
  readonly passwordHash: (user: User) => StoredHash
  readonly isActive: (user: User) => boolean
  readonly upgradeHash: ((user: User, hash: string) => Effect.Effect<unknown, unknown, R>) | undefined
}

/** Reads credentials that have text under `identifier`, and plain or redacted text under `password`. */
export const attemptOf = (credentials: unknown, identifier: string): Option.Option<Attempt> => {
  if (!Predicate.isObject(credentials)) return Option.none()
  const username = credentials[identifier]
  const given = credentials["password"]
  const password = Redacted.isRedacted(given) ? Redacted.value(given) : given
  const fits = typeof username === "string" && typeof password === "string"
  return fits ? Option.some({ username, password }) : Option.none()
}

/** Replaces an outdated hash, and gives the user as they now are, since their session must match the stored hash. */
const upgraded = <User, E, R>(
  lookup: UserLookup<User, E, R>,
  hashers: Hashers.Hashers,
  { password, username }: Attempt,
  user: User
): Effect.Effect<Option.Option<User>, E, R> =>
  Effect.gen(function* () {
    const before = hashText(lookup.passwordHash(user))
    if (lookup.upgradeHash === undefined || !Hashers.isOutdated(hashers, before)) return Option.some(user)
    const made = yield* Hashers.make(hashers, password)
    // `Auth` notes the old hash first, since a session that was made under it is still this user's.
    Option.getOrUndefined(yield* Effect.serviceOption(BeforeUpgrade))?.(user)
    yield* Effect.catch(lookup.upgradeHash(user, made), (error) =>
      Effect.logWarning(`An outdated password hash could not be replaced (${explain(error)}). The login goes on.`)
    )
    const current = Option.filter(yield* lookup.findByUsername(username), lookup.isActive)
    if (Option.isNone(current)) return current
    const after = hashText(lookup.passwordHash(current.value))
    if (after === made || after === before) return current
    // Another request wrote first. It was either a second login with this password, or a change of password.
    const verdict = yield* Hashers.check(hashers, password, after)
    return verdict === "Right" ? current : Option.none()
  })

/** Gives the user whose name and password these are, if they are active. */
export const tryPassword = <User, E, R>(
  lookup: UserLookup<User, E, R>,
  hashers: Hashers.Hashers,
  attempt: Attempt
): Effect.Effect<Option.Option<User>, E, R> =>
  Effect.gen(function* () {
    const { password, username } = attempt
    // PostgreSQL fails on NUL, which would pass for an outage.
    const user = username.includes("\0") ? Option.none() : yield* lookup.findByUsername(username)
    const stored = Option.isSome(user) ? hashText(lookup.passwordHash(user.value)) : ""
    const verdict = yield* Hashers.check(hashers, password, stored)
    // The password is hashed even for an unknown user, so that the time taken does not tell which users exist.
    if (verdict === "Unchecked") yield* Hashers.make(hashers, password)
    if (verdict !== "Right" || Option.isNone(user) || !lookup.isActive(user.value)) return Option.none()
    return yield* upgraded(lookup, hashers, attempt, user.value)
  })
