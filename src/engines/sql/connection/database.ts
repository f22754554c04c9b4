// Reduces an `SqlClient` to two calls that mean the same on every database and driver. A statement is sent again only
// when that cannot apply it twice: the database said that it undid it, or it is a read.
import { onLiveClock } from "#port/runtime"
import { transactionsOf } from "#port/sql"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Predicate from "#effect/Predicate"
import * as SqlClient from "#effect/sql/SqlClient"
import { badSetting } from "../../../session/refusals.js"
import type { SessionConfigError } from "../../../session/SessionError.js"
import { diagnose, Diagnosed, type Diagnosis } from "../../../driver/failure.js"
import { type CatchUp, makeCatchUp } from "../../../driver/catchUp.js"
import { budgetsOf } from "../../budgets.js"
import { isConflict, isDisconnection, isLocked, sqlSymptoms } from "./sqlErrors.js"

/** The databases the SQL engines run on; `mysql` covers MariaDB. */
export type Dialect = "pg" | "mysql" | "sqlite"

/** A row, by column name. */
export type Row = Readonly<Record<string, unknown>>

/** A database, taking statements with `?` placeholders. */
export interface Database {
  readonly dialect: Dialect
  /** Whether it runs inside this process, on one connection, as SQLite and PGlite do. */
  readonly isEmbedded: boolean
  readonly rows: (statement: string, params?: ReadonlyArray<unknown>) => Effect.Effect<ReadonlyArray<Row>, unknown>
  /** Runs an INSERT, UPDATE or DELETE, and counts the rows it matched. */
  readonly count: (statement: string, params: ReadonlyArray<unknown>) => Effect.Effect<number, unknown>
  /** Whether the caller's statements join a transaction of the application's, which may yet roll back. */
  readonly joinsTransaction: Effect.Effect<boolean>
}

/** Set when the pool is our own and can be replaced. It then serves in place of an `SqlClient`. */
export const OwnDatabase: Context.Key<Database, Database> = Context.Service<Database>("effect-session/OwnDatabase")

/** Why a MySQL connection would report a save and then lose it. */
export const noAutocommit: Diagnosis = {
  cause: "The connection does not commit its statements, so saves would be lost",
  cure: "Set autocommit=1 on the server, and in any init_connect."
}

/** MySQL's SERVER_STATUS_IN_TRANS, which each reply carries. */
const inTransactionFlag = 1

const isRead = (statement: string): boolean => statement.startsWith("SELECT")

/** Runs a statement again for as long as that is safe and there is time. */
const retryIfSafe = <A>(
  statement: string,
  attempt: Effect.Effect<A, unknown>,
  timeout: number
): Effect.Effect<A, unknown> => {
  const run = (tries: number, giveUpAt: number): Effect.Effect<A, unknown> =>
    Effect.catch(attempt, (error) => {
      // A pool's idle connections may all have been closed, as while the process was frozen. It drops each as it fails.
      const lostRead = isRead(statement) && isDisconnection(error) && tries < 3
      const safe = lostRead || isConflict(error) || isLocked(error)
      if (!safe || performance.now() >= giveUpAt) return Effect.fail(diagnose(sqlSymptoms, error))
      const pause = 1 + Math.random() * Math.min(2 ** tries, 25)
      return Effect.andThen(onLiveClock(Effect.sleep(pause)), run(tries + 1, giveUpAt))
    })
  return Effect.suspend(() => run(0, performance.now() + budgetsOf(timeout).sqlRetries))
}

const numberPlaceholders = (statement: string): string => {
  let position = 0
  return statement.replaceAll("?", () => `$${++position}`)
}

const affectedRows = (reply: unknown): Effect.Effect<number, Diagnosed> => {
  const { affectedRows, serverStatus = 0 } = reply as { affectedRows: number; serverStatus?: number }
  return serverStatus & inTransactionFlag ? Effect.fail(new Diagnosed(noAutocommit)) : Effect.succeed(affectedRows)
}

type Send = (statement: string, params: ReadonlyArray<unknown>) => Effect.Effect<ReadonlyArray<Row>, unknown>

/** Ways to send one statement. `read` and `write` fail at once with "database is locked", and never wait for a lock. */
interface SqliteStatements {
  /** Goes through the client as it is, and so joins its transaction. */
  readonly run: Send
  readonly read: Send
  readonly write: Send
}

/** The drivers for Node and Bun open a file. D1, libSQL and the like do not block, and may allow no pragmas. */
const opensFile = (sql: SqlClient.SqlClient): boolean =>
  Predicate.hasProperty(sql, "config") && Predicate.hasProperty(sql.config, "filename")

const newComment = (): string => `/* ${Math.random().toString(36).slice(2)} */ `

/**
 * SQLite's drivers have two habits that a server cannot live with. They wait for another process's lock by stopping the
 * event loop, and Effect 3's remember for ten minutes that a statement failed to prepare. These senders avoid both.
 */
const sqliteStatements = (sql: SqlClient.SqlClient): Effect.Effect<SqliteStatements> =>
  Effect.gen(function* () {
    // Clients cache prepared statements by their text, so a new comment in front gets past a remembered failure.
    let comment = newComment()
    const forgetting =
      (send: Send): Send =>
      (statement, params) =>
        Effect.tapError(
          Effect.suspend(() => send(comment + statement, params)),
          (error) =>
            Effect.sync(() => {
              if (error instanceof Error && error.message.includes("prepare")) comment = newComment()
            })
        )

    const run = forgetting((statement, params) => sql.unsafe<Row>(statement, params))
    if (!opensFile(sql)) return { run, read: run, write: run }

    // The connection is the application's too, and its own statements must still wait for locks as it told them to.
    const withoutWaiting = forgetting((statement, params) =>
      Effect.scoped(
        Effect.gen(function* () {
          const connection = yield* sql.reserve
          const pragma = (text: string): Effect.Effect<ReadonlyArray<Row>, unknown> =>
            connection.executeUnprepared(`PRAGMA ${text}`, [], undefined)
          const [usual] = yield* pragma("busy_timeout")
          return yield* Effect.acquireUseRelease(
            pragma("busy_timeout = 0"),
            () => connection.execute(statement, params, undefined),
            () => Effect.ignore(pragma(`busy_timeout = ${Number(usual?.["timeout"] ?? 0)}`))
          )
        })
      )
    )

    // With a write-ahead log, which is the drivers' default, a reader meets no lock and can take the cheaper way.
    const modes = yield* Effect.orElseSucceed(run("PRAGMA journal_mode", []), () => [])
    return { run, read: modes[0]?.["journal_mode"] === "wal" ? run : withoutWaiting, write: withoutWaiting }
  })

/** Adapts a client. `timeout` is the time that each statement has, in milliseconds. */
export const adapt = (client: SqlClient.SqlClient, timeout: number): Effect.Effect<Database, SessionConfigError> =>
  Effect.gen(function* () {
    const sql = client.withoutTransforms()
    const dialect = sql.onDialectOrElse({
      pg: () => "pg" as const,
      mysql: () => "mysql" as const,
      sqlite: () => "sqlite" as const,
      orElse: () => undefined
    })
    if (dialect === undefined) {
      return yield* badSetting("SqlClient", "must be for PostgreSQL, MySQL, MariaDB or SQLite.")
    }
    const transactions = transactionsOf(sql)

    // Only PGlite's client can dump its data directory.
    const isEmbedded = dialect === "sqlite" || Predicate.hasProperty(client, "dumpDataDir")
    const catchUp: CatchUp = isEmbedded ? (call) => call : makeCatchUp()
    // With only one connection we join the application's transaction, since waiting for that to end would never end.
    const joinsTransaction = isEmbedded ? yield* transactions.detector : Effect.succeed(false)

    // A user's transaction would capture our statements, and its rollback would undo a logout, so we step outside it.
    const alone = <A>(statement: string, attempt: Effect.Effect<A, unknown>): Effect.Effect<A, unknown> =>
      transactions.outside(catchUp(retryIfSafe(statement, attempt, timeout)))

    const joinedOrAlone = <A>(
      statement: string,
      joined: Effect.Effect<A, unknown>,
      attempt: Effect.Effect<A, unknown>
    ): Effect.Effect<A, unknown> =>
      Effect.flatMap(joinsTransaction, (joins) =>
        joins ? Effect.mapError(joined, (error) => diagnose(sqlSymptoms, error)) : alone(statement, attempt)
      )

    const over = (rows: Database["rows"]): Database => ({
      dialect,
      isEmbedded,
      joinsTransaction,
      rows,
      // Drivers disagree on where they put the count of rows, so the statement is made to return the rows themselves.
      count: (statement, params) => Effect.map(rows(`${statement} RETURNING 1`, params), (matched) => matched.length)
    })

    switch (dialect) {
      case "pg":
        return over((statement, params = []) => {
          const query = sql.unsafe<Row>(numberPlaceholders(statement), params)
          return joinedOrAlone(statement, query, query)
        })
      case "mysql":
        return {
          ...over((statement, params = []) => alone(statement, sql.unsafe<Row>(statement, params))),
          count: (statement, params) =>
            Effect.flatMap(alone(statement, sql.unsafe(statement, params).raw), affectedRows)
        }
      case "sqlite": {
        const sqlite = yield* transactions.outside(sqliteStatements(sql))
        return over((statement, params = []) => {
          const send = isRead(statement) ? sqlite.read : sqlite.write
          return joinedOrAlone(statement, sqlite.run(statement, params), send(statement, params))
        })
      }
    }
  })

/** The database in the context, whose statements each have `timeout` milliseconds. */
export const currentDatabase = (timeout: number): Effect.Effect<Database, SessionConfigError, SqlClient.SqlClient> =>
  Effect.gen(function* () {
    const own = yield* Effect.serviceOption(OwnDatabase)
    return Option.isSome(own) ? own.value : yield* adapt(yield* SqlClient.SqlClient, timeout)
  })
