/**
 * Finds out from the database what a Django user model looks like: its key, and which of the usual columns it has. A
 * custom model may rename or drop nearly all of them, and each database keeps a UUID in its own way.
 */
import type * as SqlClient from "#effect/sql/SqlClient"
import type * as SqlError from "#effect/sql/SqlError"
import * as Effect from "#effect/Effect"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError } from "../session/SessionError.js"

/** The columns that a custom model calls something else. */
export interface UserColumns {
  /** The column of `USERNAME_FIELD`. Default: `username`. */
  readonly username?: string | undefined
  /** Default: `email`; without such a column, the address is empty. */
  readonly email?: string | undefined
  /** Default: `is_active`; without such a column, everyone is active, as in `AbstractBaseUser`. */
  readonly isActive?: string | undefined
  /** Default: `is_staff`; without such a column, nobody is staff. */
  readonly isStaff?: string | undefined
}

/** `hex` is a UUID without its dashes, as Django keeps it where the database has no type for one. */
export type KeyType = "integer" | "uuid" | "hex" | "text"

/** A user table as it is. A column that the model lacks is `undefined`. */
export interface UserTable {
  readonly name: string
  readonly key: string
  readonly keyType: KeyType
  readonly username: string
  readonly email: string | undefined
  readonly isActive: string | undefined
  readonly isStaff: string | undefined
  readonly isSuperuser: string | undefined
  readonly lastLogin: string | undefined
}

/** One column of any table. */
export interface Column {
  readonly name: string
  readonly type: string
  readonly isKey: boolean
}

/** Lists the columns of a table or view, named `name` or `schema.name`; none if there is no such table. */
export const columnsOf = (
  sql: SqlClient.SqlClient,
  table: string
): Effect.Effect<ReadonlyArray<Column>, SqlError.SqlError> => {
  const [name = table, schema = null] = table.split(".").reverse()
  const quoted = table.replace(/[^.]+/g, '"$&"')
  const rows = sql.onDialectOrElse({
    pg: () => sql`
      SELECT attname::text AS name, format_type(atttypid, NULL) AS type, EXISTS (
        SELECT 1 FROM pg_index WHERE indrelid = attrelid AND indisprimary AND attnum = ANY (indkey)
      ) AS is_key
      FROM pg_attribute WHERE attrelid = to_regclass(${quoted}::text) AND attnum > 0 AND NOT attisdropped`,
    mysql: () => sql`
      SELECT CAST(column_name AS CHAR) AS name, CAST(column_type AS CHAR) AS type, column_key = 'PRI' AS is_key
      FROM information_schema.columns WHERE table_schema = COALESCE(${schema}, DATABASE()) AND table_name = ${name}`,
    orElse: () =>
      schema === null
        ? sql`SELECT name, type, pk AS is_key FROM pragma_table_info(${name})`
        : sql`SELECT name, type, pk AS is_key FROM pragma_table_info(${name}, ${schema})`
  })
  return Effect.map(rows, (rows) =>
    rows.map((row) => ({
      name: String(row["name"]),
      type: String(row["type"]).toLowerCase(),
      isKey: Number(row["is_key"]) > 0
    }))
  )
}

const keyTypeOf = (type: string): KeyType | undefined => {
  if (type === "uuid") return "uuid"
  // Django gives a `CharField` the type varchar, so this can only be a `UUIDField`.
  if (type === "char(32)") return "hex"
  if (/^(small|medium|big)?int(eger)?\b/.test(type)) return "integer"
  // A computed column of a SQLite view has no type.
  return /char|text|^$/.test(type) ? "text" : undefined
}

/** Reads the table's shape, and fails with the cure if it cannot be a user model with these columns. */
export const inspect = (
  sql: SqlClient.SqlClient,
  name: string,
  given: UserColumns
): Effect.Effect<UserTable, SqlError.SqlError | SessionConfigError> =>
  Effect.gen(function* () {
    const columns = yield* columnsOf(sql, name)
    if (columns.length === 0) {
      return yield* badSetting(
        "table",
        `is "${name}", but this database has no such table. Give the table of AUTH_USER_MODEL, such as accounts_user ` +
          "for accounts.User, and run Django's migrations."
      )
    }
    const names = columns.map((column) => column.name)
    const ifPresent = (column: string): string | undefined => (names.includes(column) ? column : undefined)

    // A view has no primary key.
    const key = columns.find((column) => column.isKey) ?? columns.find((column) => column.name === "id")
    if (key === undefined || !names.includes("password")) {
      return yield* badSetting(
        "table",
        `is "${name}", which lacks a primary key or a password column. Give the table that holds the users' passwords.`
      )
    }
    const keyType = keyTypeOf(key.type)
    if (keyType === undefined) {
      return yield* badSetting(
        "table",
        `is "${name}", whose key is a ${key.type}. It must be an integer, a UUID or text.`
      )
    }

    const username = given.username ?? "username"
    for (const [option, column] of Object.entries({ ...given, username })) {
      if (column === undefined || names.includes(column)) continue
      return yield* badSetting(
        `columns.${option}`,
        `is "${column}", but ${name} has no such column. Set it to one of: ${names.join(", ")}.`
      )
    }
    return {
      name,
      key: key.name,
      keyType,
      username,
      email: ifPresent(given.email ?? "email"),
      isActive: ifPresent(given.isActive ?? "is_active"),
      isStaff: ifPresent(given.isStaff ?? "is_staff"),
      isSuperuser: ifPresent("is_superuser"),
      lastLogin: ifPresent("last_login")
    }
  })
