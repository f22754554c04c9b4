// Sends statements to SQLite, whose drivers have two habits that a server cannot live with. They wait for another
// process's lock by stopping the event loop, and Effect 3's remember for ten minutes that a statement failed to prepare.
import * as Effect from "#effect/Effect"
import * as Predicate from "#effect/Predicate"
import type * as SqlClient from "#effect/sql/SqlClient"
import type { Row } from "./database.js"

type Send = (statement: string, params: ReadonlyArray<unknown>) => Effect.Effect<ReadonlyArray<Row>, unknown>

/** Ways to send one statement. `read` and `write` fail at once with "database is locked", and never wait for a lock. */
export interface SqliteStatements {
  /** Goes through the client as it is, and so joins its transaction. */
  readonly run: Send
  readonly read: Send
  readonly write: Send
}

/** The drivers for Node and Bun open a file. D1, libSQL and the like do not block, and may allow no pragmas. */
const opensFile = (sql: SqlClient.SqlClient): boolean =>
  Predicate.hasProperty(sql, "config") && Predicate.hasProperty(sql.config, "filename")

const newComment = (): string => `/* ${Math.random().toString(36).slice(2)} */ `

/** Builds the senders for a client. */
export const sqliteStatements = (sql: SqlClient.SqlClient): Effect.Effect<SqliteStatements> =>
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
