import * as SqlClient from "#effect/sql/SqlClient"
import { outsideTransactions } from "#port/sql"
import * as Effect from "#effect/Effect"
import * as Predicate from "#effect/Predicate"
import { badSetting } from "../../session/errors.js"
import type { SessionConfigError } from "../../session/SessionError.js"
import type { Dialect } from "./sqlTable.js"

/** A row, by column name. */
export type Row = Readonly<Record<string, unknown>>

/** The user's client, reduced to statements with `?` placeholders that mean the same on every driver. */
export interface Connection {
  readonly dialect: Dialect
  readonly rows: (statement: string, params?: ReadonlyArray<unknown>) => Effect.Effect<ReadonlyArray<Row>, unknown>
  /** Runs an INSERT, UPDATE or DELETE, and counts the rows it matched. */
  readonly count: (statement: string, params: ReadonlyArray<unknown>) => Effect.Effect<number, unknown>
}

/** The database's code for a statement's failure, or `""`. */
export const codeOf = (error: unknown): string => {
  // Effect 3 wraps the driver's error once, and Effect 4 twice.
  for (let inner = error; Predicate.hasProperty(inner, "cause"); inner = inner.cause) {
    if (Predicate.hasProperty(inner.cause, "code")) return String(inner.cause.code)
  }
  return ""
}

/** Adapts the `SqlClient` in the context. */
export const connection: Effect.Effect<Connection, SessionConfigError, SqlClient.SqlClient> = Effect.gen(function* () {
  const sql = (yield* SqlClient.SqlClient).withoutTransforms()
  const dialect = sql.onDialectOrElse({
    pg: () => "pg" as const,
    mysql: () => "mysql" as const,
    sqlite: () => "sqlite" as const,
    orElse: () => undefined
  })
  if (dialect === undefined) return yield* badSetting("SqlClient", "must be for PostgreSQL, MySQL, MariaDB or SQLite.")

  // A user's transaction would capture our statements, and its rollback would undo a logout, so we step outside it.
  // SQLite's client has one connection: there we join its own transaction, since waiting for it would never end.
  const outside = yield* outsideTransactions(sql, dialect === "sqlite")

  const rows: Connection["rows"] = (statement, params = []) => {
    let position = 0
    const text = dialect === "pg" ? statement.replaceAll("?", () => `$${++position}`) : statement
    return outside(sql.unsafe<Row>(text, params))
  }
  const count: Connection["count"] = (statement, params) =>
    dialect === "mysql"
      ? Effect.map(outside(sql.unsafe(statement, params).raw), (result) => (result as Row)["affectedRows"] as number)
      : // SQLite's drivers disagree on where the count is; they all return rows.
        Effect.map(rows(`${statement} RETURNING 1`, params), (matched) => matched.length)
  return { dialect, rows, count }
})
