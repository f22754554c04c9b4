// On Effect 3, @effect/sql is an optional package, yet `/Django` and `/StoreUrl` must load and bundle without it.
// A tag is known by its key alone, so these find the services that @effect/sql's own tags provide.
import type * as Sql from "@effect/sql/SqlClient"
import * as Context from "effect/Context"

/** The client of an SQL database. */
export type SqlClient = Sql.SqlClient

export const SqlClient: typeof Sql.SqlClient = Context.GenericTag("@effect/sql/SqlClient")

export const TransactionConnection: typeof Sql.TransactionConnection = Context.GenericTag(
  "@effect/sql/SqlClient/TransactionConnection"
)
