import { SqlClient } from "@effect/sql"
import { Context, Effect, Predicate } from "effect"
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
export const codeOf = (error: unknown): string =>
  Predicate.hasProperty(error, "cause") && Predicate.hasProperty(error.cause, "code") ? String(error.cause.code) : ""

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
  const only = dialect === "sqlite" ? yield* Effect.orDie(Effect.scoped(sql.reserve)) : undefined
  const outside = <A, E>(statement: Effect.Effect<A, E>): Effect.Effect<A, E> =>
    Effect.flatMap(Effect.serviceOption(SqlClient.TransactionConnection), (transaction) =>
      transaction._tag === "None" || transaction.value[0] === only
        ? statement
        : Effect.mapInputContext(statement, Context.omit(SqlClient.TransactionConnection)<never>)
    )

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
