// The SQL driver: a row for each session. A compare-and-swap is an UPDATE that names the text it expects to find.
import type * as DateTime from "#effect/DateTime"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import type * as SqlClient from "#effect/sql/SqlClient"
import * as Stream from "#effect/Stream"
import type * as Scope from "effect/Scope"
import { setImmediate as nextTurn } from "node:timers/promises"
import type { SessionConfigError } from "../../session/SessionError.js"
import { dataOf } from "../../session/state.js"
import type { StoredRecord } from "../../session/found.js"
import type { Settings } from "../../settings/settings.js"
import type { ListingDriver, NewRecord } from "../../driver/driver.js"
import { codeOf } from "../../driver/failure.js"
import { isMarker } from "../../records/marker.js"
import { pgBatches } from "./pgBatches.js"
import { connect, type Row } from "./connection/database.js"
import { isMissingValue } from "./connection/sqlErrors.js"
import { setUp } from "./sqlSetUp.js"
import { checkTable, quote, type TableOptions } from "./sqlTable.js"
import { batchSize, sweep } from "./sweep.js"
import { checkUserId, surelyFits } from "./userColumn.js"
import { fromWallTime, toWallTime } from "./wallTime.js"

/** Options for the SQL engines. */
export interface SqlOptions extends TableOptions {
  /** Create the table at start-up when it is missing. Default: true. */
  readonly createTable?: boolean | undefined
}

/** Marks a table as Django's, which has no user column and may hold local times. */
export interface ForeignTable {
  readonly zone: DateTime.TimeZone | undefined
}

// Dates travel as text or numbers, so that neither the process's zone nor the driver's has a say.
const expiryColumn = {
  pg: "floor(extract(epoch FROM expire_date) * 1000)::float8",
  mysql: "CAST(expire_date AS CHAR)",
  sqlite: "CAST(expire_date AS TEXT)"
} as const

// SQLite runs on the event loop, which requests must get back between batches.
const breathe = Effect.promise(() => nextTurn())

/** Sessions as rows, with `session_data` as the version. */
export const sqlDriver = (
  options: SqlOptions,
  settings: Settings,
  foreign?: ForeignTable
): Effect.Effect<ListingDriver, SessionConfigError, SqlClient.SqlClient | Scope.Scope> =>
  Effect.gen(function* () {
    const { timeout } = settings.limits
    const db = yield* connect(timeout)
    const table = yield* checkTable(options)
    yield* setUp(db, table, { django: foreign !== undefined, create: options.createTable !== false, timeout })

    const { dialect } = db
    const name = quote(dialect, table.name)
    const ownColumns = foreign ? ["session_data", "expire_date"] : ["session_data", "expire_date", "user_id"]
    const allColumns = [...ownColumns, ...table.columns.map(([column]) => quote(dialect, column))]

    const toDate = (millis: number): string =>
      dialect === "pg" ? new Date(millis).toISOString() : toWallTime(millis, foreign?.zone)
    const toEntry = (row: Row): readonly [string, StoredRecord] => {
      const expiresAt = dialect === "pg" ? Number(row["expires"]) : fromWallTime(String(row["expires"]), foreign?.zone)
      return [String(row["session_key"]), { text: String(row["session_data"]), expiresAt: expiresAt || 0 }]
    }
    const ownValues = ({ expiresAt, text, userId }: NewRecord): Array<unknown> =>
      foreign ? [text, toDate(expiresAt)] : [text, toDate(expiresAt), userId ?? null]
    const allValues = (record: NewRecord): Array<unknown> => [
      ...ownValues(record),
      ...table.columns.map(([, column]) => column.value(record.session))
    ]

    const select = `SELECT session_key, session_data, ${expiryColumn[dialect]} AS expires FROM ${name}`
    // MySQL's usual collation ignores case, which would make different versions equal.
    const isVersion = `session_key = ? AND session_data = ${dialect === "mysql" ? "CAST(? AS BINARY)" : "?"}`
    const updateOf = (columns: ReadonlyArray<string>): string =>
      `UPDATE ${name} SET ${columns.map((column) => `${column} = ?`).join(", ")} WHERE ${isVersion}`
    const updateAll = updateOf(allColumns)
    const marks = allColumns.map(() => "?").join(", ")
    const onConflict = dialect === "mysql" ? "" : " ON CONFLICT (session_key) DO NOTHING"
    const insertRow = `INSERT INTO ${name} (session_key, ${allColumns.join(", ")}) VALUES (?, ${marks})${onConflict}`

    const changed = (statement: string, params: () => Array<unknown>): Effect.Effect<boolean, unknown> =>
      Effect.suspend(() => Effect.map(db.count(statement, params()), (count) => count > 0))
    const find = (where: string, param: unknown): Effect.Effect<Map<string, StoredRecord>, unknown> =>
      Effect.map(db.rows(`${select} WHERE ${where}`, [param]), (rows) => new Map(rows.map(toEntry)))

    const get: ListingDriver["get"] = (id) => Effect.map(find("session_key = ?", id), (found) => found.get(id))

    const insert: ListingDriver["insert"] = (id, record) =>
      Effect.catchIf(
        changed(insertRow, () => [id, ...allValues(record)]),
        (error) => codeOf(error) === "ER_DUP_ENTRY",
        () => Effect.succeed(false)
      )

    const replace: ListingDriver["replace"] = (id, expected, record) => {
      if (table.columns.length === 0 || !isMarker(dataOf(record.session))) {
        return changed(updateAll, () => [...allValues(record), id, expected.text])
      }
      // The application's columns describe a session, so a marker clears them. Where that is not allowed, they stay.
      return Effect.catchIf(
        changed(updateAll, () => [...ownValues(record), ...table.columns.map(() => null), id, expected.text]),
        isMissingValue,
        () => changed(updateOf(ownColumns), () => [...ownValues(record), id, expected.text])
      )
    }

    const standard = !foreign && table.columns.length === 0
    const records =
      dialect === "pg" ? yield* pgBatches(db, { name, find, replace, standard }, timeout) : { get, replace }

    const ifUserFits = ({ userId }: NewRecord, write: Effect.Effect<boolean, unknown>): typeof write =>
      foreign || userId === undefined || surelyFits(userId)
        ? write
        : Effect.andThen(checkUserId(db, name, userId), write)

    const page = (userId: string | undefined, after: string): Effect.Effect<ReadonlyArray<Row>, unknown> => {
      const rest = `session_key > ? ORDER BY session_key LIMIT ${batchSize}`
      return foreign || userId === undefined
        ? db.rows(`${select} WHERE ${rest}`, [after])
        : db.rows(`${select} WHERE user_id = ? AND ${rest}`, [userId, after])
    }

    return {
      get: records.get,
      insert: (id, record) => ifUserFits(record, insert(id, record)),
      replace: (id, expected, record) => ifUserFits(record, records.replace(id, expected, record)),
      remove: (id, expected) =>
        expected === undefined
          ? changed(`DELETE FROM ${name} WHERE session_key = ?`, () => [id])
          : changed(`DELETE FROM ${name} WHERE ${isVersion}`, () => [id, expected.text]),
      clearExpired: (now) =>
        Stream.paginate(toDate(now), (date) =>
          Effect.map(Effect.andThen(breathe, sweep(db, name, date)), ({ deleted, more }) => [
            [deleted],
            more ? Option.some(date) : Option.none()
          ])
        ),
      list: (userId) =>
        Stream.paginate("", (after) =>
          Effect.map(Effect.andThen(breathe, page(userId, after)), (rows) => {
            const entries = rows.map(toEntry)
            return [[entries], Option.fromNullishOr(entries[batchSize - 1]?.[0])]
          })
        )
    }
  })
