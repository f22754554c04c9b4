import type * as SqlClient from "#effect/sql/SqlClient"
import * as Effect from "#effect/Effect"
import type * as Layer from "#effect/Layer"
import type { SessionConfigError } from "../../session/SessionError.js"
import type { SessionData } from "../../session/value.js"
import { driverLayer, standard } from "../../store/layer.js"
import type { UserSessions } from "../../store/UserSessions.js"
import { decode, type SessionStore } from "../../store/SessionStore.js"
import type { Options as StoreOptions } from "../../settings/settings.js"
import { sqlDriver, type SqlOptions } from "./sql.js"
import { checkTable, createStatements, type Dialect, type TableOptions } from "./sqlTable.js"

export type { Column, Dialect, TableOptions } from "./sqlTable.js"

/** Options for `layer`. */
export interface Options extends StoreOptions, SqlOptions {}

/** Keeps sessions in a table, through the `SqlClient` for PostgreSQL, MySQL, MariaDB or SQLite. */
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

/** Adds the decoded `data` to rows from your own query of the table. */
export const decodeRows = <Row extends { readonly session_data: string }>(
  rows: ReadonlyArray<Row>
): Effect.Effect<Array<Row & { readonly data: SessionData }>, never, SessionStore> =>
  Effect.forEach(rows, (row) => Effect.map(decode(row.session_data), (data) => ({ ...row, data })))
