/**
 * Sessions in a table of PostgreSQL, MySQL, MariaDB or SQLite, through the `SqlClient` that the application provides.
 * This is the engine to choose by default: sessions last as long as the database does, and a user's are found by an index.
 */
import type * as SqlClient from "#effect/sql/SqlClient"
import * as Effect from "#effect/Effect"
import type * as Layer from "#effect/Layer"
import type { SessionConfigError } from "../../session/SessionError.js"
import type { SessionData } from "../../session/value.js"
import { driverLayer } from "../../store/layer.js"
import { standard } from "../../store/preset.js"
import { isMarker } from "../../records/marker.js"
import type { UserSessions } from "../../store/UserSessions.js"
import { decode, type SessionStore } from "../../store/SessionStore.js"
import type { Options as StoreOptions } from "../../settings/settings.js"
import type { Dialect } from "./connection/database.js"
import { sqlDriver, type SqlOptions } from "./sqlDriver.js"
import { checkTable, createStatements, type TableOptions } from "./sqlTable.js"

export type { Dialect } from "./connection/database.js"
export type { Column, TableOptions } from "./sqlTable.js"

/** Options for `layer`. */
export interface Options extends StoreOptions, SqlOptions {}

/**
 * Keeps sessions in a table, which it creates if it is missing. It fails at start-up if the table cannot be written.
 *
 * @example
 * ```ts
 * import { SqliteClient } from "@effect/sql-sqlite-node"
 * import { Layer } from "effect"
 * import * as SqlStore from "effect-session/SqlStore"
 *
 * export const Sessions = Layer.provide(SqlStore.layer(), SqliteClient.layer({ filename: "app.db" }))
 * ```
 */
export const layer = (
  options: Options = {}
): Layer.Layer<SessionStore | UserSessions, SessionConfigError, SqlClient.SqlClient> =>
  driverLayer(options, standard, (settings) => sqlDriver(options, settings))

/** The statements that create the table, for your own migrator. */
export const ddl = (
  dialect: Dialect,
  options: TableOptions = {}
): Effect.Effect<ReadonlyArray<string>, SessionConfigError> =>
  Effect.map(checkTable(options), (table) => createStatements(dialect, table))

/** A client may rename the columns of its results, so this finds `session_data` in any letter case. */
const textOf = (row: object): Effect.Effect<string> => {
  const column = Object.entries(row).find(([name]) => /^session[_-]?data$/i.test(name))
  return column === undefined
    ? Effect.die(new TypeError("SqlStore.decodeRows was given a row with no session_data. Select that column."))
    : Effect.succeed(String(column[1]))
}

/**
 * Adds the decoded `data` to rows from your own query of the table, which must select `session_data`. It leaves out
 * the rows that only mark a key as lately rotated.
 */
export const decodeRows = <Row extends { readonly session_data: string } | { readonly sessionData: string }>(
  rows: ReadonlyArray<Row>
): Effect.Effect<Array<Row & { readonly data: SessionData }>, never, SessionStore> =>
  Effect.gen(function* () {
    const decoded: Array<Row & { readonly data: SessionData }> = []
    for (const row of rows) {
      const data = yield* decode(yield* textOf(row))
      if (!isMarker(data)) decoded.push({ ...row, data })
    }
    return decoded
  })
