import type * as SqlClient from "#effect/sql/SqlClient"
import type * as DateTime from "#effect/DateTime"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import * as Stream from "#effect/Stream"
import { setImmediate as nextTurn } from "node:timers/promises"
import { badSetting } from "../../session/errors.js"
import type { SessionConfigError } from "../../session/SessionError.js"
import type { StoredRecord } from "../../session/state.js"
import type { ListingDriver, NewRecord } from "../../store/driver.js"
import { explain } from "../../store/failure.js"
import type { Settings } from "../../settings/settings.js"
import { pgBatches } from "./pgBatches.js"
import { codeOf, type Connection, connection, type Row } from "./sqlConnection.js"
import { checkTable, createStatements, quote, type Table, type TableOptions } from "./sqlTable.js"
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

const batchSize = 1000

const ensureTable = (
  db: Connection,
  table: Table,
  columns: string,
  create: boolean,
  cure: string
): Effect.Effect<unknown, SessionConfigError> => {
  let tries = 0
  // The text differs each time, because SQLite's client remembers a statement that failed to prepare.
  const probe = Effect.suspend(() =>
    db.rows(`SELECT ${columns} FROM ${quote(db.dialect, table.name)} WHERE 0 = ${++tries}${Date.now()}`)
  )
  // Of two processes that create it at once, one can fail despite IF NOT EXISTS.
  const created = Effect.forEach(createStatements(db.dialect, table), (statement) => db.rows(statement)).pipe(
    Effect.retry(Schedule.recurs(5)),
    Effect.andThen(probe)
  )
  return Effect.mapError(create ? Effect.catch(probe, () => created) : probe, (error) =>
    badSetting("table", `${table.name} cannot be used (${explain(error)}). ${cure}`)
  )
}

const isDuplicate = (error: unknown): boolean => codeOf(error) === "ER_DUP_ENTRY"

/** Sessions as rows, with `session_data` as the version. */
export const sqlDriver = (
  options: SqlOptions,
  settings: Settings,
  foreign?: ForeignTable
): Effect.Effect<ListingDriver, SessionConfigError, SqlClient.SqlClient | Scope.Scope> =>
  Effect.gen(function* () {
    const [db, table] = [yield* connection, yield* checkTable(options)]
    const { dialect } = db
    const name = quote(dialect, table.name)
    const written = ["session_data", "expire_date", ...(foreign ? [] : ["user_id"])].concat(
      table.columns.map(([column]) => quote(dialect, column))
    )
    const cure = `Check the database, and run ${foreign ? "Django's migrations" : "`npx effect-session migrate`"}.`
    yield* ensureTable(db, table, written.join(", "), !foreign && options.createTable !== false, cure)

    // Dates travel as text or numbers, so that neither the process's zone nor the driver's has a say.
    const toDate = (millis: number): string =>
      dialect === "pg" ? new Date(millis).toISOString() : toWallTime(millis, foreign?.zone)
    const date = {
      pg: "floor(extract(epoch FROM expire_date) * 1000)::float8",
      mysql: "CAST(expire_date AS CHAR)",
      sqlite: "CAST(expire_date AS TEXT)"
    }[dialect]
    const select = `SELECT session_key, session_data, ${date} AS expires FROM ${name}`
    const toEntry = (row: Row): readonly [string, StoredRecord] => {
      const expiresAt = dialect === "pg" ? Number(row["expires"]) : fromWallTime(String(row["expires"]), foreign?.zone)
      return [String(row["session_key"]), { text: String(row["session_data"]), expiresAt: expiresAt || 0 }]
    }
    const toValues = (record: NewRecord): Array<unknown> => [
      record.text,
      toDate(record.expiresAt),
      ...(foreign ? [] : [record.userId ?? null]),
      ...table.columns.map(([, column]) => column.value(record.session))
    ]
    const marks = (count: number): string => Array<string>(count).fill("?").join(", ")
    // MySQL's usual collation ignores case, which would make different versions equal.
    const isVersion = `session_key = ? AND session_data = ${dialect === "mysql" ? "CAST(? AS BINARY)" : "?"}`
    const insert = `INSERT INTO ${name} (session_key, ${written.join(", ")}) VALUES (${marks(written.length + 1)})`
    const update = `UPDATE ${name} SET ${written.map((column) => `${column} = ?`).join(", ")} WHERE ${isVersion}`
    const changed = (statement: string, params: () => Array<unknown>): Effect.Effect<boolean, unknown> =>
      Effect.map(
        Effect.suspend(() => db.count(statement, params())),
        (count) => count > 0
      )

    const find = (where: string, param: unknown): Effect.Effect<Map<string, StoredRecord>, unknown> =>
      Effect.map(db.rows(`${select} WHERE ${where}`, [param]), (rows) => new Map(rows.map(toEntry)))
    const get: ListingDriver["get"] = (id) => Effect.map(find("session_key = ?", id), (found) => found.get(id))
    const replace: ListingDriver["replace"] = (id, expected, record) =>
      changed(update, () => [...toValues(record), id, expected.text])
    const standard = !foreign && table.columns.length === 0

    const expired = `SELECT session_key FROM ${name} WHERE expire_date <= ? LIMIT ${batchSize}`
    const sweep = (now: string): Effect.Effect<readonly [deleted: number, more: boolean], unknown> =>
      dialect === "mysql"
        ? // By primary key, because deleting along the expiry index deadlocks with live writes.
          Effect.flatMap(db.rows(expired, [now]), (rows) => {
            const ids = rows.map((row) => row["session_key"])
            const padded = Array.from({ length: batchSize }, (_, index) => ids[index] ?? "")
            const statement = `DELETE ${name} FROM ${name} FORCE INDEX (PRIMARY) WHERE session_key IN (${marks(batchSize)}) AND expire_date <= ?`
            return Effect.map(db.count(statement, [...padded, now]), (deleted) => [deleted, ids.length > 0] as const)
          })
        : Effect.map(
            db.count(
              `DELETE FROM ${name} WHERE session_key ${dialect === "pg" ? `= ANY(ARRAY(${expired} FOR UPDATE SKIP LOCKED))` : `IN (${expired})`}`,
              [now]
            ),
            (deleted) => [deleted, deleted > 0] as const
          )
    // SQLite runs on the event loop, which requests must get back between batches.
    const breathe = Effect.promise(() => nextTurn())

    return {
      ...(dialect === "pg"
        ? yield* pgBatches(db, { name, find, replace, standard }, settings.limits.timeout)
        : { get, replace }),
      insert: (id, record) =>
        changed(dialect === "mysql" ? insert : `${insert} ON CONFLICT (session_key) DO NOTHING`, () => [
          id,
          ...toValues(record)
        ]).pipe(Effect.catchIf(isDuplicate, () => Effect.succeed(false))),
      remove: (id, expected) =>
        expected === undefined
          ? changed(`DELETE FROM ${name} WHERE session_key = ?`, () => [id])
          : changed(`DELETE FROM ${name} WHERE ${isVersion}`, () => [id, expected.text]),
      clearExpired: (now) =>
        Stream.paginate(toDate(now), (date) =>
          Effect.map(Effect.andThen(breathe, sweep(date)), ([deleted, more]) => [
            [deleted],
            more ? Option.some(date) : Option.none()
          ])
        ),
      list: (userId) =>
        Stream.paginate("", (after) => {
          const [where, params] = foreign || userId === undefined ? ["", []] : ["user_id = ? AND ", [userId]]
          const page = `${select} WHERE ${where}session_key > ? ORDER BY session_key LIMIT ${batchSize}`
          return Effect.map(Effect.andThen(breathe, db.rows(page, [...params, after])), (rows) => {
            const entries = rows.map(toEntry)
            return [[entries], Option.fromNullishOr(entries[batchSize - 1]?.[0])]
          })
        })
    }
  })
