import * as SqlClient from "@effect/sql/SqlClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"

/** Keeps statements out of the caller's transaction, but for one on this very client if `joinOwn` is set. */
export const outsideTransactions = (
  sql: SqlClient.SqlClient,
  joinOwn: boolean
): Effect.Effect<<A, E>(statement: Effect.Effect<A, E>) => Effect.Effect<A, E>> =>
  // All of Effect 3's clients share one tag for their transactions, so ours is known only by its connection.
  Effect.map(
    joinOwn ? Effect.orDie(Effect.scoped(sql.reserve)) : Effect.succeed(undefined),
    (own) => (statement) =>
      Effect.flatMap(Effect.serviceOption(SqlClient.TransactionConnection), (transaction) =>
        transaction._tag === "None" || transaction.value[0] === own
          ? statement
          : Effect.mapInputContext(statement, Context.omit(SqlClient.TransactionConnection)<never>)
      )
  )
