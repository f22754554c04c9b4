/**
 * What every site with passwords needs beside its `Auth`: a throttle on failed logins, links for a reset or to confirm
 * an address, a change of password, and a login in two steps. The application keeps its users, its mail and its pages.
 */
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Predicate from "#effect/Predicate"
import type { Auth } from "../auth/Auth.js"
import { directoryOf } from "../auth/directory.js"
import { badSetting } from "../session/refusals.js"
import type { Accounts, Options } from "./accountTypes.js"
import { throttled } from "./devices.js"
import { linksFor } from "./links.js"
import { changePassword } from "./passwordChange.js"
import type { People } from "./people.js"
import { stepsFor } from "./twoSteps.js"

export { InvalidToken, NoPendingLogin, TooManyAttempts, WrongCode, WrongPassword } from "#port/accountErrors"
export type { AccountLogin, Accounts, AttemptOptions, Options, PasswordChange, TokenOptions } from "./accountTypes.js"

/** The names in some credentials, for the backends that take them. It throws if such a backend does not say. */
const namesIn = <User, E, R>({ directory }: People<User, E, R>, credentials: unknown): ReadonlyArray<string> =>
  directory.backends
    .filter((backend) => Option.isSome(backend.authenticate(credentials)))
    .flatMap(({ identifier, name }) => {
      if (identifier === undefined) {
        throw badSetting("identifier", `is missing on the backend "${name}", so its failures cannot be counted.`)
      }
      // Django's backend takes the name under either field, so a decoy in one must not stand for the other.
      const given = Predicate.isObject(credentials) ? [credentials[identifier], credentials["username"]] : []
      const texts = given.filter((value) => typeof value === "string" || typeof value === "number").map(String)
      return texts.length > 0 ? texts : [""]
    })

/**
 * Builds the calls for an `Auth`'s users, throwing a `SessionConfigError` for a bad set-up.
 *
 * @example
 * ```ts
 * import { Effect, Option } from "effect"
 * import { Accounts, type Auth } from "effect-session"
 *
 * declare const auth: Auth.Auth<{ readonly email: string }>
 *
 * const accounts = Accounts.make(auth, { username: (user) => user.email, address: (user) => user.email })
 *
 * export const logIn = (email: string, password: string) =>
 *   Effect.gen(function* () {
 *     const found = yield* accounts.authenticate({ email, password })
 *     if (Option.isSome(found)) yield* accounts.login(found.value)
 *     return Option.isSome(found)
 *   })
 * ```
 */
export const make = <User, E, R, L>(auth: Auth<User, E, R, L>, options: Options<User>): Accounts<User, E, R, L> => {
  if (typeof options?.username !== "function") throw badSetting("username", "must be a function of the user.")
  const people: People<User, E, R, L> = { ...options, auth, directory: directoryOf(auth) }
  return {
    authenticate: (credentials, { key } = {}) =>
      Effect.suspend(() =>
        throttled(people, { key, names: namesIn(people, credentials) }, auth.authenticate(credentials))
      ),
    changePassword: (change) => changePassword(people, change),
    ...stepsFor(people),
    ...linksFor(people)
  }
}
