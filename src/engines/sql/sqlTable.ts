// The shape of the sessions table: its options, their checks, and the statements that create it.
import * as Effect from "#effect/Effect"
import { badData } from "../../session/refusals.js"
import type { SessionConfigError } from "../../session/SessionError.js"
import type { Session } from "../../session/state.js"
import { checked, matching } from "../../settings/reading.js"
import type { Dialect } from "./connection/database.js"

/** A column computed from the session at every save. */
export interface Column {
  /** Its SQL type, such as `integer` or `varchar(64)`. */
  readonly type: string
  /** Gives the column's value. It must take any session, since a throw refuses the save. */
  readonly value: (session: Session) => string | number | bigint | null
  /** Create an index on the column along with the table. Default: false. */
  readonly index?: boolean | undefined
}

/** The shape of the sessions table. */
export interface TableOptions {
  /** A name, or `schema.name`. Default: `sessions`. */
  readonly table?: string | undefined
  /** Extra columns by name. Default: none. */
  readonly columns?: Readonly<Record<string, Column>> | undefined
}

/** A table whose names are checked and safe to put in a statement. */
export interface Table {
  readonly name: string
  readonly columns: ReadonlyArray<readonly [name: string, column: Column]>
}

const tableName = matching("a name of letters, digits and _, or schema.name", /^([a-z_]\w{0,62}\.)?[a-z_]\w{0,39}$/i)
const columnName = matching(
  "a name of letters, digits and _ that the table does not have already",
  /^(?!(session_key|session_data|expire_date|user_id)$)[a-z_]\w{0,39}$/i
)
const columnType = matching("an SQL type such as integer or varchar(64)", /^[a-z][a-z\d ]*(\(\d+(, ?\d+)?\))?$/i)

/** Checks the names and types, which cannot be sent as parameters. */
export const checkTable = (options: TableOptions): Effect.Effect<Table, SessionConfigError> =>
  Effect.gen(function* () {
    const columns = Object.entries(options.columns ?? {})
    for (const [name, { type }] of columns) {
      yield* checked("columns", name, columnName)
      yield* checked(`columns.${name}.type`, type, columnType)
    }
    return { name: yield* checked("table", options.table ?? "sessions", tableName), columns }
  })

/** The parameter for an extra column. It throws a `SessionDataError` if the application's function throws. */
export const valueFor = (dialect: Dialect, name: string, column: Column, session: Session): unknown => {
  try {
    const value = column.value(session) ?? null
    // Some drivers give a number a type, which a boolean or text column then refuses or spells as 42.0. Text is read as
    // the column's own type. MySQL converts a number well, and would take text for bytes in a BIT column.
    return dialect !== "mysql" && (typeof value === "number" || typeof value === "bigint") ? String(value) : value
  } catch (error) {
    // The error's message may quote the session, so only its kind is given.
    const kind = error instanceof Error ? error.name : typeof error
    throw badData(
      "Invalid",
      [],
      `was not saved, because columns.${name}.value threw ${kind}. Have it take any session.`
    )
  }
}

/** Quotes a checked name. */
export const quote = (dialect: Dialect, name: string): string =>
  name.replace(/\w+/g, dialect === "mysql" ? "`$&`" : '"$&"')

const types = {
  pg: { data: "text", date: "timestamp with time zone" },
  mysql: { data: "longtext", date: "datetime(6)" },
  sqlite: { data: "text", date: "datetime" }
} as const

/** The statements that create the table and its indexes where they are missing. */
export const createStatements = (dialect: Dialect, { columns, name }: Table): ReadonlyArray<string> => {
  const q = (name: string): string => quote(dialect, name)
  const [bare = name, schema] = name.split(".").reverse()
  const indexed = ["expire_date", "user_id", ...columns.filter(([, { index }]) => index).map(([name]) => name)]
  const lines = [
    "session_key varchar(64) NOT NULL PRIMARY KEY",
    `session_data ${types[dialect].data} NOT NULL`,
    `expire_date ${types[dialect].date} NOT NULL`,
    "user_id varchar(255)",
    ...columns.map(([name, { type }]) => `${q(name)} ${type}`),
    ...(dialect === "mysql" ? indexed.map((column) => `INDEX (${q(column)})`) : [])
  ]
  const create = `CREATE TABLE IF NOT EXISTS ${q(name)} (\n  ${lines.join(",\n  ")}\n)`
  if (dialect === "mysql") return [`${create} CHARACTER SET utf8mb4`]
  // SQLite puts the schema on the index's name, PostgreSQL on the table's.
  const prefix = dialect === "sqlite" && schema ? `${schema}.` : ""
  const on = prefix === "" ? name : bare
  const index = (column: string): string =>
    `CREATE INDEX IF NOT EXISTS ${q(`${prefix}${bare}_${column}`)} ON ${q(on)} (${q(column)})`
  return [create, ...indexed.map(index)]
}
