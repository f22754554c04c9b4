// Checks the database and the table at start-up, creates the table where it is missing, and says what is really wrong.
import * as Effect from "#effect/Effect"
import * as Schedule from "effect/Schedule"
import { badSetting } from "../../session/refusals.js"
import type { SessionConfigError } from "../../session/SessionError.js"
import { budgetsOf } from "../budgets.js"
import { advise, Diagnosed } from "../../driver/failure.js"
import { runTrial } from "../../driver/trial.js"
import { type Database, noAutocommit } from "./connection/database.js"
import { isMissingColumn, isMissingTable } from "./connection/sqlErrors.js"
import { createStatements, quote, type Table } from "./sqlTable.js"

/** What the store needs of its table. */
export interface Needs {
  /** The table is Django's, which has no user column and which Django's migrations make. */
  readonly django: boolean
  /** Create the table if it is missing. */
  readonly create: boolean
  /** In milliseconds. */
  readonly timeout: number
}

const coreColumns = ["session_key", "session_data", "expire_date"]

/** Every column that the store writes, ready to put in a statement. */
const columnsOf = (db: Database, table: Table, django: boolean): ReadonlyArray<string> => [
  ...coreColumns,
  ...(django ? [] : ["user_id"]),
  ...table.columns.map(([column]) => quote(db.dialect, column))
]

// SQLite can take an unknown name in quotes for a string, unless it has the table's name in front.
const selectNothing = (db: Database, table: Table, columns: ReadonlyArray<string>): Effect.Effect<unknown, unknown> =>
  db.rows(`SELECT t.${columns.join(", t.")} FROM ${quote(db.dialect, table.name)} t WHERE 0 = 1`)

const problem = (cause: string, cure: string): Effect.Effect<never, Diagnosed> =>
  Effect.fail(new Diagnosed({ cause, cure }))

const ensureExists = (db: Database, table: Table, { create, django }: Needs): Effect.Effect<unknown, unknown> =>
  Effect.catchIf(db.rows(`SELECT 1 FROM ${quote(db.dialect, table.name)} WHERE 0 = 1`), isMissingTable, () => {
    if (django) return problem("It does not exist", "Check the database's name, and run Django's migrations.")
    if (!create) return problem("It does not exist", "Check the names, and run `npx effect-session migrate`.")
    const statements = Effect.forEach(createStatements(db.dialect, table), (statement) => db.rows(statement))
    // Of two processes that create it at once, one can fail despite IF NOT EXISTS.
    return Effect.retry(statements, Schedule.recurs(5))
  })

/** Fails unless a table that exists is a table of sessions with all the columns that will be written. */
const checkColumns = (db: Database, table: Table, django: boolean): Effect.Effect<void, unknown> =>
  Effect.gen(function* () {
    const need = (columns: ReadonlyArray<string>, cause: string, cure: string): Effect.Effect<unknown, unknown> =>
      Effect.catchIf(selectNothing(db, table, columns), isMissingColumn, () => problem(cause, cure))
    yield* need(
      coreColumns,
      "It has other columns than ours, so it belongs to something else",
      "Leave it be, and choose another name with the `table` option or SESSION_TABLE."
    )
    if (!django) {
      yield* need(
        ["user_id"],
        "It has no user_id column, so it may be Django's",
        "Share it through Django.layerDb or a django+ URL, or choose another name with the `table` option or SESSION_TABLE."
      )
    }
    for (const [column] of table.columns) {
      const cure = "An existing table is never altered, so add the column yourself."
      yield* need([quote(db.dialect, column)], `It has no column ${column}`, cure)
    }
  })

/** One statement shows that all is well. Only if the table or a column is missing do others find out which. */
const findTable = (db: Database, table: Table, needs: Needs): Effect.Effect<unknown, unknown> =>
  Effect.catchIf(
    selectNothing(db, table, columnsOf(db, table, needs.django)),
    (error) => isMissingTable(error) || isMissingColumn(error),
    () => Effect.andThen(ensureExists(db, table, needs), checkColumns(db, table, needs.django))
  )

/** Creates the table and its indexes where they are missing, but adds no index to a table that is not ours. */
export const migrateTable = (db: Database, table: Table): Effect.Effect<void, unknown> =>
  Effect.andThen(
    Effect.catchIf(checkColumns(db, table, false), isMissingTable, () => Effect.void),
    Effect.forEach(createStatements(db.dialect, table), (statement) => db.rows(statement), { discard: true })
  )

/** Sends each kind of write, matching no row. A database checks rights and its own state before it looks for rows. */
const tryWriting = (db: Database, table: Table, django: boolean): Effect.Effect<void, unknown> =>
  Effect.gen(function* () {
    const name = quote(db.dialect, table.name)
    if (db.dialect === "mysql") {
      const [setting] = yield* db.rows("SELECT @@autocommit AS autocommit")
      if (Number(setting?.["autocommit"]) === 0) return yield* Effect.fail(new Diagnosed(noAutocommit))
    }
    const columns = columnsOf(db, table, django).join(", ")
    const onConflict = db.dialect === "mysql" ? "" : " ON CONFLICT (session_key) DO NOTHING"
    const writes = [
      `INSERT INTO ${name} (${columns}) SELECT ${columns} FROM ${name} WHERE 0 = 1${onConflict}`,
      `UPDATE ${name} SET session_data = session_data WHERE 0 = 1`,
      `DELETE FROM ${name} WHERE 0 = 1`
    ]
    const oneByOne = Effect.forEach(writes, (write) => db.count(write, []))
    if (db.dialect !== "pg" || db.isEmbedded) return yield* Effect.asVoid(oneByOne)
    // PostgreSQL takes them as one statement. That can fail where each alone would not, as on a table with a rule.
    const together = `WITH ${writes.map((write, n) => `write${n} AS (${write} RETURNING 1)`).join(", ")} SELECT 1`
    yield* Effect.catch(db.rows(together), () => oneByOne)
  })

/** Makes sure that sessions can be kept in the table. */
export const setUp = (db: Database, table: Table, needs: Needs): Effect.Effect<void, SessionConfigError> => {
  const refusal = (reason: string): SessionConfigError => badSetting("table", `${table.name} cannot be used${reason}`)
  const steps = [
    { operation: "find its table", writes: false, attempt: findTable(db, table, needs) },
    { operation: "write", writes: true, attempt: tryWriting(db, table, needs.django) }
  ]
  return runTrial(steps, budgetsOf(needs.timeout).startUp, {
    failed: (_, error) => refusal(advise(error)),
    late: (_, millis) => refusal(`. The database did not answer within ${millis} ms. Check its load and its locks.`),
    notNow: (_, error) => `The table ${table.name} cannot be written for now${advise(error)}`
  })
}
