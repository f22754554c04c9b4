// What differs in Effect 3's SQL clients. Effect 4's twin has the same exports.
import * as SqlClient from "#effect/sql/SqlClient"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import type * as Net from "node:net"

/** How to tell, and how to leave, the transaction that a caller may be in. */
export interface Transactions {
  /** Keeps statements out of the caller's transaction. */
  readonly outside: <A, E>(statement: Effect.Effect<A, E>) => Effect.Effect<A, E>
  /** For a client with one connection: builds the test of whether the caller is in a transaction on that very client. */
  readonly detector: Effect.Effect<Effect.Effect<boolean>>
}

const current = Effect.serviceOption(SqlClient.TransactionConnection)

/** The transactions of a client. */
export const transactionsOf = (sql: SqlClient.SqlClient): Transactions => ({
  outside: (statement) =>
    Effect.flatMap(current, (transaction) =>
      Option.isNone(transaction)
        ? statement
        : Effect.mapInputContext(statement, Context.omit(SqlClient.TransactionConnection)<never>)
    ),
  // All of Effect 3's clients share one tag for their transactions, so ours is known only by its connection.
  // A client with no transactions, such as D1's, has no connection to reserve.
  detector: Effect.map(Effect.exit(Effect.scoped(sql.reserve)), (own) =>
    Exit.isSuccess(own)
      ? Effect.map(
          current,
          Option.exists(([connection]) => connection === own.value)
        )
      : Effect.succeed(false)
  )
})

/**
 * The URL that the PostgreSQL client takes. `pg` cannot read a `#`, `?` or `&` in a path, however it is encoded. Its
 * `socket:` form has the database as a parameter, and has the host, of any kind, in place of the path.
 */
export const pgUrl = (host: string, database: string, parameters: string): string =>
  `socket:${encodeURI(host)}?db=${encodeURIComponent(database)}&${parameters}`

/** Readies a socket for the PostgreSQL client. `pg` connects it by itself. */
export const pgSocket = (socket: Net.Socket, _to: Net.SocketConnectOpts): Net.Socket => socket

/** Whether the PostgreSQL client's Layer waits for an answer from the server. */
export const pgConnectsAtOnce: boolean = true

/** Whether the PostgreSQL client can begin with TLS, as `sslnegotiation=direct` asks. */
export const pgHasDirectTls: boolean = true

/** The PostgreSQL client's options for a pooler that shares connections. `pg` names no statements, so it needs none. */
export const pgBehindPooler: object = {}
