import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as SqlClient from "effect/sql/SqlClient"

/** Keeps statements out of the caller's transaction, but for one on this very client if `joinOwn` is set. */
export const outsideTransactions = (
  sql: SqlClient.SqlClient,
  joinOwn: boolean
): Effect.Effect<<A, E>(statement: Effect.Effect<A, E>) => Effect.Effect<A, E>> =>
  Effect.succeed((statement) =>
    Effect.flatMap(Effect.serviceOption(sql.transactionService), (transaction) =>
      transaction._tag === "None" || joinOwn
        ? statement
        : Effect.updateContext(statement, Context.omit(sql.transactionService)<never>)
    )
  )
