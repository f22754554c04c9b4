// The SQL driver: a row for each session. A compare-and-swap is an UPDATE that names the text it expects to find.
import type * as DateTime from "#effect/DateTime"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import type * as SqlClient from "#effect/sql/SqlClient"
import * as Stream from "#effect/Stream"
import type * as Scope from "effect/Scope"
import { setImmediate as nextTurn } from "node:timers/promises"
import type { SessionConfigError } from "../../session/SessionError.js"
import { badData } from "../../session/refusals.js"
import { names } from "../../session/reserved.js"
import { dataOf } from "../../session/state.js"
import type { StoredRecord } from "../../session/found.js"
import type { Settings } from "../../settings/settings.js"
import type { ListingDriver, NewRecord } from "../../driver/driver.js"
import { codeOf, symptomOf } from "../../driver/failure.js"
import { isMarker } from "../../records/marker.js"
import { pgBatches } from "./pgBatches.js"
import { currentDatabase, type Database, type Row } from "./connection/database.js"
import { isMissingValue } from "./connection/sqlErrors.js"
import { setUp } from "./sqlSetUp.js"
import { checkTable, quote, type TableOptions, valueFor } from "./sqlTable.js"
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

/** A driver over a table. */
export interface SqlDriver extends ListingDriver, Pick<Database, "joinsTransaction"> {}

// Dates travel as text or numbers, so that neither the process's zone nor the driver's has a say.
const expiryColumn = {
  pg: "floor(extract(epoch FROM expire_date) * 1000)::float8",
  mysql: "CAST(expire_date AS CHAR)",
  sqlite: "CAST(expire_date AS TEXT)"
} as const

// SQLite runs on the event loop, which requests must get back between batches.
const breathe = Effect.promise(() => nextTurn())

/** The most rows that one statement deletes or lists. */
const batchSize = 1000

/** What one batch of a sweep did. */
interface Swept {
  readonly deleted: number
  readonly more: boolean
}

/** Deletes one batch of the rows that expired by `now`, from the table with the quoted name `name`. */
const sweep = (db: Database, name: string, now: string): Effect.Effect<Swept, unknown> =>
  Effect.gen(function* () {
    const expired = `SELECT session_key FROM ${name} WHERE expire_date <= ? LIMIT ${batchSize}`
    if (db.dialect !== "mysql") {
      const among = db.dialect === "pg" ? `= ANY(ARRAY(${expired} FOR UPDATE SKIP LOCKED))` : `IN (${expired})`
      const deleted = yield* db.count(`DELETE FROM ${name} WHERE session_key ${among}`, [now])
      return { deleted, more: deleted > 0 }
    }
    // MySQL deletes by primary key, because deleting along the expiry index deadlocks with live writes.
    // The list is padded so that the server prepares one statement, and not one for each length.
    const rows = yield* db.rows(expired, [now])
    const ids = Array.from({ length: batchSize }, (_, index) => rows[index]?.["session_key"] ?? "")
    const among = `IN (${ids.map(() => "?").join(", ")})`
    const statement = `DELETE ${name} FROM ${name} FORCE INDEX (PRIMARY) WHERE session_key ${among} AND expire_date <= ?`
    return { deleted: yield* db.count(statement, [...ids, now]), more: rows.length > 0 }
  })

/** The width of the user_id column as we create it. */
const usualWidth = 255

/** Whether an id fits any table of ours, with no need to ask the database. */
const surelyFits = (userId: string): boolean => userId.length <= usualWidth && !userId.includes("\0")

/** The column's width in characters, since its owner may have widened it. SQLite enforces none. */
const widthOf = (db: Database, name: string): Effect.Effect<number, unknown> => {
  if (db.dialect === "sqlite") return Effect.succeed(Infinity)
  const description =
    db.dialect === "pg"
      ? db.rows(
          `SELECT format_type(atttypid, atttypmod) AS "Type" FROM pg_attribute WHERE attrelid = to_regclass(?) AND attname = 'user_id'`,
          [name]
        )
      : db.rows(`SHOW COLUMNS FROM ${name} WHERE Field = 'user_id'`)
  return Effect.map(description, ([column]) => Number(/\d+/.exec(String(column?.["Type"]))?.[0] ?? Infinity))
}

/**
 * Refuses a user id that the table with the quoted name `name` cannot hold. The database would report that like an
 * outage, or, where it is lenient, cut the id short, which would hide the session from its user's listing.
 */
const checkUserId = (db: Database, name: string, userId: string): Effect.Effect<void, unknown> =>
  Effect.gen(function* () {
    if (db.dialect === "pg" && userId.includes("\0")) {
      const problem = "holds a NUL character, which PostgreSQL cannot store. Give users another id."
      return yield* badData("Unsupported", [names.userId], problem)
    }
    const width = yield* widthOf(db, name)
    const { length } = [...userId]
    if (length > width) {
      const problem = `has ${length} characters, and the user_id column holds ${width}. Shorten the id, or widen the column.`
      return yield* badData("TooLarge", [names.userId], problem)
    }
  })

/** Sessions as rows, with `session_data` as the version. */
export const sqlDriver = (
  options: SqlOptions,
  settings: Settings,
  foreign?: ForeignTable
): Effect.Effect<SqlDriver, SessionConfigError, SqlClient.SqlClient | Scope.Scope> =>
  Effect.gen(function* () {
    const { timeout } = settings.limits
    const db = yield* currentDatabase(timeout)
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
      ...table.columns.map(([name, column]) => valueFor(dialect, name, column, record.session))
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
        // MySQL has no ON CONFLICT. Its error quotes the value, which tells a taken id from the application's own column.
        (error) => codeOf(error) === "ER_DUP_ENTRY" && symptomOf(error).includes(id.slice(0, 32)),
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

    const hasOnlyOurColumns = !foreign && table.columns.length === 0
    // A batch runs apart from its callers, so it could not join their transactions. In one process it saves little anyway.
    const records =
      dialect === "pg" && !db.isEmbedded
        ? yield* pgBatches(db, { name, find, replace, hasOnlyOurColumns }, timeout)
        : { get, replace }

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
      joinsTransaction: db.joinsTransaction,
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
