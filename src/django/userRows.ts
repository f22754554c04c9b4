/** The statements that read and write a Django site's users and read their permissions, on each database. */
import type * as SqlClient from "#effect/sql/SqlClient"
import type * as SqlError from "#effect/sql/SqlError"
import type * as DateTime from "#effect/DateTime"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Redacted from "effect/Redacted"
import type * as Statement from "#effect/sql/Statement"
import { toWallTime } from "../engines/sql/wallTime.js"
import { badSetting } from "../session/refusals.js"
import { columnsOf, type KeyType, type UserTable } from "./userTable.js"

/** A user of the Django site. */
export interface User {
  /** The primary key as Django puts it in a session, so a UUID has its dashes. */
  readonly id: string
  /** The value of `USERNAME_FIELD`. */
  readonly username: string
  readonly email: string
  /** The stored hash. */
  readonly password: Redacted.Redacted<string>
  readonly isActive: boolean
  readonly isStaff: boolean
  readonly isSuperuser: boolean
}

type Query<A> = Effect.Effect<A, SqlError.SqlError>

/** One user table on one client. Statements join the caller's transaction, if there is one. */
export interface UserRows {
  readonly byId: (id: string) => Query<Option.Option<User>>
  readonly byUsername: (username: string) => Query<Option.Option<User>>
  /** Gives nobody if several users have the name. */
  readonly byUsernameInAnyCase: (username: string) => Query<Option.Option<User>>
  readonly setPassword: (user: User, hash: string) => Query<void>
  /** Writes only if the stored hash is still the one that `user` has. */
  readonly replacePassword: (user: User, hash: string) => Query<void>
  /** `zone` is the one in which a column without time zones holds its times. */
  readonly setLastLogin: (user: User, now: number, zone: DateTime.TimeZone | undefined) => Query<void>
  /** The user's own permissions and their groups', each as `app_label.codename`. */
  readonly permissions: (user: User) => Query<ReadonlyArray<string>>
}

const isUuid = (id: string): boolean => /^[\da-f]{8}(-?[\da-f]{4}){3}-?[\da-f]{12}$/i.test(id)

// An id comes from a session, and a database may fail on one of the wrong type, which would pass for an outage.
const isKey: Readonly<Record<KeyType, (id: string) => boolean>> = {
  integer: (id) => /^-?\d{1,19}$/.test(id) && BigInt.asIntN(64, BigInt(id)) === BigInt(id),
  uuid: isUuid,
  hex: isUuid,
  text: (id) => !id.includes("\0")
}

const withDashes = (hex: string): string => hex.replace(/^(\w{8})(\w{4})(\w{4})(\w{4})(\w{12})$/, "$1-$2-$3-$4-$5")

const toUser = (table: UserTable, row: Readonly<Record<string, unknown>>): User => ({
  id: table.keyType === "hex" ? withDashes(String(row["id"])) : String(row["id"]),
  username: String(row["username"]),
  email: String(row["email"] ?? ""),
  password: Redacted.make(String(row["password"] ?? "")),
  isActive: table.isActive === undefined || Boolean(row["is_active"]),
  isStaff: Boolean(row["is_staff"]),
  isSuperuser: Boolean(row["is_superuser"])
})

/** Keeps an effect's first success. `Effect.cached` would keep a failure too, and so outlast an outage. */
const remembered = <A extends object, E>(effect: Effect.Effect<A, E>): Effect.Effect<A, E> => {
  let known: A | undefined
  const remember = (value: A): A => {
    known = value
    return value
  }
  return Effect.suspend(() => (known === undefined ? Effect.map(effect, remember) : Effect.succeed(known)))
}

/** Builds the statements for a table whose shape is known. */
export const userRows = (sql: SqlClient.SqlClient, table: UserTable): UserRows => {
  const users = sql(table.name)
  const key = sql(table.key)
  const isPostgres = sql.onDialectOrElse({ pg: () => true, orElse: () => false })

  const keyValue = (id: string): Statement.Fragment => {
    if (table.keyType === "hex") return sql`${id.replaceAll("-", "").toLowerCase()}`
    if (!isPostgres || table.keyType === "text") return sql`${id}`
    return table.keyType === "uuid" ? sql`${id}::text::uuid` : sql`${id}::text::bigint`
  }

  const orNull = (column: string | undefined): Statement.Fragment =>
    column === undefined ? sql`NULL` : sql`${sql(column)}`
  // The key is read as text, because a driver may round a large integer.
  const textType = sql.literal(sql.onDialectOrElse({ mysql: () => "CHAR", orElse: () => "TEXT" }))
  const findAll = (match: Statement.Fragment): Query<Array<User>> =>
    Effect.map(
      sql`SELECT CAST(${key} AS ${textType}) AS id, ${sql(table.username)} AS username, password,
          ${orNull(table.email)} AS email, ${orNull(table.isActive)} AS is_active,
          ${orNull(table.isStaff)} AS is_staff, ${orNull(table.isSuperuser)} AS is_superuser
        FROM ${users} WHERE ${match}`,
      (rows) => rows.map((row) => toUser(table, row))
    )
  const find = (match: Statement.Fragment): Query<Option.Option<User>> =>
    Effect.map(findAll(match), ([user]) => Option.fromNullishOr(user))

  /** Selects the `target` column of the user's rows in one of the two tables that `PermissionsMixin` adds. */
  const linked = (suffix: string, target: string): Query<(user: User) => Statement.Fragment> =>
    Effect.flatMap(columnsOf(sql, `${table.name}_${suffix}`), (columns) => {
      // This column is named after the model's class, which the table's name does not tell.
      const owner = columns.find(({ name }) => name !== "id" && name !== target)
      if (owner === undefined) {
        const problem = `has no ${table.name}_${suffix} beside it. hasPerm needs a model with PermissionsMixin.`
        return Effect.die(badSetting("table", problem))
      }
      const links = sql(`${table.name}_${suffix}`)
      return Effect.succeed(
        (user: User) => sql`SELECT ${sql(target)} FROM ${links} WHERE ${sql(owner.name)} = ${keyValue(user.id)}`
      )
    })
  const links = remembered(
    Effect.all({ own: linked("user_permissions", "permission_id"), groups: linked("groups", "group_id") })
  )
  const beside = (name: string): Statement.Identifier => sql(table.name.replace(/[^.]+$/, name))

  return {
    byId: (id) => (isKey[table.keyType](id) ? find(sql`${key} = ${keyValue(id)}`) : Effect.succeedNone),
    byUsername: (username) => find(sql`${sql(table.username)} = ${username}`),
    byUsernameInAnyCase: (username) =>
      Effect.map(findAll(sql`UPPER(${sql(table.username)}) = UPPER(${username})`), ([user, another]) =>
        Option.fromNullishOr(another === undefined ? user : undefined)
      ),
    setPassword: (user, hash) =>
      Effect.asVoid(sql`UPDATE ${users} SET password = ${hash} WHERE ${key} = ${keyValue(user.id)}`),
    replacePassword: (user, hash) =>
      Effect.asVoid(
        sql`UPDATE ${users} SET password = ${hash}
          WHERE ${key} = ${keyValue(user.id)} AND password = ${Redacted.value(user.password)}`
      ),
    setLastLogin: (user, now, zone) => {
      if (table.lastLogin === undefined) return Effect.void
      const time = isPostgres ? sql`${new Date(now).toISOString()}::text::timestamptz` : sql`${toWallTime(now, zone)}`
      return Effect.asVoid(sql`UPDATE ${users} SET last_login = ${time} WHERE ${key} = ${keyValue(user.id)}`)
    },
    permissions: (user) =>
      Effect.gen(function* () {
        const { groups, own } = yield* links
        const rows = yield* sql`SELECT t.app_label, p.codename
          FROM ${beside("auth_permission")} p JOIN ${beside("django_content_type")} t ON t.id = p.content_type_id
          WHERE p.id IN (${own(user)}) OR p.id IN (
            SELECT permission_id FROM ${beside("auth_group_permissions")} WHERE group_id IN (${groups(user)})
          )`
        return rows.map((row) => `${row["app_label"]}.${row["codename"]}`)
      })
  }
}
