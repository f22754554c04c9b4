// What the parts of `Accounts` know of an application's users, through its `Auth`.
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import type { Auth } from "../auth/authTypes.js"
import { type Backend, hashText, type Passwords } from "../auth/backend.js"
import type { Directory } from "../auth/directory.js"
import { badSetting } from "../session/refusals.js"
import type { Options } from "./accountTypes.js"

/** An `Auth`, its directory, and the options of `Accounts.make`. */
export interface People<User, E, R, L = unknown> extends Options<User> {
  readonly auth: Auth<User, E, R, L>
  readonly directory: Directory<User, E, R>
}

/** A backend that can change passwords. */
export type Keeper<User, E, R> = Backend<User, E, R> & { readonly passwords: Passwords<User, E, R> }

/** The names under which a user logs in. */
export const namesOf = <User, E, R>({ username }: People<User, E, R>, user: User): ReadonlyArray<string> =>
  [username(user)].flat().map(String)

/** A user's password hash, which is empty if they have none. */
export const hashOf = <User, E, R>({ directory }: People<User, E, R>, user: User): string =>
  directory.passwordOf(user, undefined).hash ?? ""

/** Asks backends in order for an active user, and says which of them knew. */
const findIn = <User, E, R, B extends Backend<User, E, R>>(
  backends: ReadonlyArray<B & Backend<User, E, R>>,
  id: string
): Effect.Effect<readonly [User, B] | undefined, E, R> =>
  Effect.gen(function* () {
    for (const backend of backends) {
      const user = yield* backend.getUser(id)
      if (Option.isSome(user)) return [user.value, backend] as const
    }
    return undefined
  })

/** Finds an active user by their id. */
export const findUser = <User, E, R>(
  { directory }: People<User, E, R>,
  id: string
): Effect.Effect<User | undefined, E, R> =>
  Effect.map(findIn<User, E, R, Backend<User, E, R>>(directory.backends, id), (found) => found?.[0])

/** Finds the backend that keeps a user's password. It is a defect if no backend can change one. */
export const keeperOf = <User, E, R>(
  { directory }: People<User, E, R>,
  user: User
): Effect.Effect<Keeper<User, E, R> | undefined, E, R> => {
  const keepers = directory.backends.filter((one): one is Keeper<User, E, R> => one.passwords !== undefined)
  if (keepers.length === 0) {
    return Effect.die(
      badSetting("backends", "has none that can store a password. Give Password.backend a replaceHash.")
    )
  }
  if (keepers.length === 1) return Effect.succeed(keepers[0])
  return Effect.map(findIn<User, E, R, Keeper<User, E, R>>(keepers, directory.idOf(user)), (found) => found?.[1])
}

/** Stores a hash if the user's is still the one that `user` has. It gives the user as they now are, and whether it did. */
export const replaceHash = <User, E, R>(
  { directory }: People<User, E, R>,
  keeper: Keeper<User, E, R>,
  user: User,
  hash: string
): Effect.Effect<{ readonly now: User | undefined; readonly isStored: boolean }, E, R> =>
  Effect.gen(function* () {
    yield* keeper.passwords.replace(user, hash)
    const now = Option.getOrUndefined(yield* keeper.getUser(directory.idOf(user)))
    // Every hash has a salt of its own, so finding ours shows that this write won.
    const stored =
      now === undefined ? "" : hashText(keeper.passwordHash?.(now) ?? directory.passwordOf(now, keeper).hash)
    return { now, isStored: stored === hash }
  })
