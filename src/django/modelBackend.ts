/**
 * Django's `ModelBackend`: the site's own users, passwords and permissions, read from its tables. A login through it is
 * a login on both sides.
 */
import * as SqlClient from "#effect/sql/SqlClient"
import type * as SqlError from "#effect/sql/SqlError"
import * as Clock from "effect/Clock"
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import * as Option from "#effect/Option"
import * as Redacted from "effect/Redacted"
import type { Backend } from "../auth/backend.js"
import type { Hasher } from "../password/hasher.js"
import * as Hashers from "../password/hasherList.js"
import { type Attempt, attemptOf, tryPassword } from "../password/passwordLogin.js"
import { pbkdf2 } from "../password/pbkdf2.js"
import { Current } from "../request/request.js"
import { badSetting } from "../session/refusals.js"
import { SessionConfigError } from "../session/SessionError.js"
import { resolveSite, type Site } from "../settings/djangoSite.js"
import { reveal } from "../settings/reading.js"
import { Store } from "../store/service.js"
import { type User, type UserRows, userRows } from "./userRows.js"
import { inspect, type UserColumns } from "./userTable.js"

type Query<A> = Effect.Effect<A, SqlError.SqlError, SqlClient.SqlClient>

/** Where a site's user model and its settings differ from Django's defaults. */
export interface ModelOptions {
  /** The table of `AUTH_USER_MODEL`. Its key may be an integer, a UUID or text. Default: `auth_user`. */
  readonly table?: string | undefined
  /** The columns that the model calls something else. Default: none. */
  readonly columns?: UserColumns | undefined
  /** The entry of `AUTHENTICATION_BACKENDS` that a login here records. Default: `ModelBackend`'s path. */
  readonly name?: string | undefined
  /** The other entries of `AUTHENTICATION_BACKENDS` whose users are in this table. Default: none. */
  readonly aliases?: ReadonlyArray<string> | undefined
  /** `PASSWORD_HASHERS`. If given, a login upgrades an outdated hash. Default: those of the site's `version`. */
  readonly hashers?: ReadonlyArray<Hasher> | undefined
  /** Trim a typed name and put it in Unicode's form NFKC, as Django's login form does. Default: false. */
  readonly trimUsername?: boolean | undefined
  /** If no user has a name as it was typed, take the only one who has it in another letter case. Default: false. */
  readonly ignoreCase?: boolean | undefined
}

/** A backend over Django's users, with what else Django's user objects can do. */
export interface ModelBackend extends Backend<User, SqlError.SqlError, SqlClient.SqlClient> {
  /** Checks at start-up that the table fits the options. Without it, a misfit is a defect at the first use. */
  readonly layer: Layer.Layer<never, SessionConfigError | SqlError.SqlError, SqlClient.SqlClient>
  /** Stores a new password in the form that the site keeps, and gives the user with the new hash. */
  readonly setPassword: (user: User, password: string | Redacted.Redacted<string>) => Query<User>
  /** Whether an active user is a superuser, or has `app_label.codename` themselves or through a group. */
  readonly hasPerm: (user: User, permission: string) => Query<boolean>
}

// The PBKDF2 iterations of each version of Django. At a login Django replaces any hash that its first hasher would not
// have made, a stronger one included, and the new hash ends the user's other sessions. So ours must match exactly.
const iterations: Readonly<Record<string, number>> = {
  "3.1": 216_000,
  "3.2": 260_000,
  "4.0": 320_000,
  "4.1": 390_000,
  "4.2": 600_000,
  "5.0": 720_000,
  "5.1": 870_000,
  "5.2": 1_000_000,
  "6.0": 1_200_000,
  "6.1": 1_500_000,
  "6.2": 1_800_000
}

/** Django's default `PASSWORD_HASHERS` in the site's version, or in 5.2 if that is not known. */
const defaultHashers = ({ version = "" }: Site): Hashers.Hashers =>
  Hashers.allAfter(pbkdf2({ iterations: iterations[version] }))

/** Logs when `defaultHashers` has to guess. */
const warnIfGuessing = ({ version }: Site): Effect.Effect<void> => {
  if (version !== undefined && version in iterations) return Effect.void
  const cure =
    version === undefined
      ? "Set version (DJANGO_VERSION) on the Django session layer."
      : `The costs of Django ${version} are not known here, so give modelBackend its hashers.`
  return Effect.logWarning(
    "A password was hashed as Django 5.2 does it. Any other version will hash it again at the user's next login " +
      `there, which ends their other sessions. ${cure}`
  )
}

/** The site of the Django session layer in use. Without one, it is the site that the variables describe. */
const currentSite: Effect.Effect<Site> = Effect.gen(function* () {
  const request = yield* Effect.serviceOption(Current)
  const store = Option.isSome(request) ? request.value.store : Option.getOrUndefined(yield* Effect.serviceOption(Store))
  return store?.site ?? (yield* Effect.orDie(resolveSite({})))
})

/**
 * Django's `ModelBackend`, for `{ username, password }`. It takes the site's version and time zone from the Django
 * session layer in use.
 *
 * @example
 * ```ts
 * import { Auth } from "effect-session"
 * import * as Django from "effect-session/Django"
 *
 * export const users = Django.modelBackend({ table: "accounts_user", columns: { username: "email" } })
 * export const auth = Auth.make({ backends: [users], id: (user) => user.id })
 * ```
 */
export const modelBackend = (options: ModelOptions = {}): ModelBackend => {
  const { columns = {}, table = "auth_user" } = options
  const identifier = columns.username ?? "username"
  const ownHashers = options.hashers && Hashers.checkHashers(options.hashers)
  const currentHashers = ownHashers === undefined ? Effect.map(currentSite, defaultHashers) : Effect.succeed(ownHashers)

  // The table is inspected once for each client.
  const inspected = new WeakMap<SqlClient.SqlClient, UserRows>()
  const open = Effect.gen(function* () {
    const client = yield* SqlClient.SqlClient
    const known = inspected.get(client)
    if (known !== undefined) return known
    const sql = client.withoutTransforms()
    const rows = userRows(sql, yield* inspect(sql, table, columns))
    inspected.set(client, rows)
    return rows
  })
  const rows: Query<UserRows> = Effect.catch(open, (error) =>
    error instanceof SessionConfigError ? Effect.die(error) : Effect.fail(error)
  )

  const isActive = (user: User): boolean => user.isActive
  const passwordHash = (user: User): Redacted.Redacted<string> => user.password

  const logIn = (attempt: Attempt): Query<Option.Option<User>> =>
    Effect.gen(function* () {
      const { byUsername, byUsernameInAnyCase, replacePassword } = yield* rows
      const findByUsername = (typed: string): Query<Option.Option<User>> =>
        Effect.gen(function* () {
          const name = options.trimUsername ? typed.trim().normalize("NFKC") : typed
          const exact = yield* byUsername(name)
          return Option.isNone(exact) && options.ignoreCase ? yield* byUsernameInAnyCase(name) : exact
        })
      // The site may put another hasher first, and the two sides would then replace each other's hash at every login.
      const upgradeHash = ownHashers === undefined ? undefined : replacePassword
      return yield* tryPassword({ findByUsername, passwordHash, isActive, upgradeHash }, yield* currentHashers, attempt)
    })

  const hash = (password: string): Effect.Effect<string> =>
    Effect.gen(function* () {
      if (ownHashers === undefined) yield* warnIfGuessing(yield* currentSite)
      return yield* Hashers.make(yield* currentHashers, password)
    })

  return {
    name: options.name ?? "django.contrib.auth.backends.ModelBackend",
    aliases: options.aliases,
    identifier,
    layer: Layer.effectDiscard(open),
    passwordHash,
    // As in Django, the name may come as `username` or under the model's own field.
    authenticate: (credentials) =>
      attemptOf(credentials, "username").pipe(
        Option.orElse(() => attemptOf(credentials, identifier)),
        Option.map(logIn)
      ),
    getUser: (id) =>
      Effect.gen(function* () {
        const { byId } = yield* rows
        return Option.filter(yield* byId(id), isActive)
      }),
    onLogin: (user) =>
      Effect.gen(function* () {
        const { setLastLogin } = yield* rows
        const { databaseZone } = yield* currentSite
        yield* setLastLogin(user, yield* Clock.currentTimeMillis, databaseZone)
      }),
    setPassword: (user, password) =>
      Effect.gen(function* () {
        const { setPassword } = yield* rows
        const made = yield* hash(reveal(password))
        yield* setPassword(user, made)
        return { ...user, password: Redacted.make(made) }
      }),
    passwords: {
      verify: (user, password) =>
        Effect.gen(function* () {
          const verdict = yield* Hashers.check(yield* currentHashers, password, reveal(user.password))
          return verdict === "Right"
        }),
      hash,
      replace: (user, made) => Effect.flatMap(rows, ({ replacePassword }) => replacePassword(user, made))
    },
    hasPerm: (user, permission) =>
      Effect.gen(function* () {
        if (!permission.includes(".")) {
          return yield* Effect.die(
            badSetting("permission", `is "${permission}". Give its app too, as in shop.add_order.`)
          )
        }
        if (!user.isActive) return false
        if (user.isSuperuser) return true
        const { permissions } = yield* rows
        const granted = yield* permissions(user)
        return granted.includes(permission)
      })
  }
}
