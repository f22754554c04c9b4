// What differs in Effect 4's SQL clients. Effect 3's twin has the same exports.
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as SqlClient from "effect/sql/SqlClient"
import type * as Net from "node:net"

/** How to tell, and how to leave, the transaction that a caller may be in. */
export interface Transactions {
  /** Keeps statements out of the caller's transaction. */
  readonly outside: <A, E>(statement: Effect.Effect<A, E>) => Effect.Effect<A, E>
  /** For a client with one connection: builds the test of whether the caller is in a transaction on that very client. */
  readonly detector: Effect.Effect<Effect.Effect<boolean>>
}

/** The transactions of a client. */
export const transactionsOf = (sql: SqlClient.SqlClient): Transactions => {
  const isInside = Effect.map(Effect.serviceOption(sql.transactionService), Option.isSome)
  return {
    outside: (statement) =>
      Effect.flatMap(isInside, (inside) =>
        inside ? Effect.updateContext(statement, Context.omit(sql.transactionService)<never>) : statement
      ),
    detector: Effect.succeed(isInside)
  }
}

/** The URL that the PostgreSQL client takes. */
export const pgUrl = (host: string, database: string, parameters: string): string =>
  `postgres://localhost/${encodeURIComponent(database)}?host=${encodeURIComponent(host)}&${parameters}`

/** Readies a socket for the PostgreSQL client, which expects it to be connecting. */
export const pgSocket = (socket: Net.Socket, to: Net.SocketConnectOpts): Net.Socket => socket.connect(to)

/** Whether the PostgreSQL client's Layer waits for an answer from the server. */
export const pgConnectsAtOnce: boolean = false

/** Whether the PostgreSQL client can begin with TLS, as `sslnegotiation=direct` asks. */
export const pgHasDirectTls: boolean = false

/** The PostgreSQL client's options for a pooler that shares connections, where a named statement may be missing. */
export const pgBehindPooler: object = { prepare: false }
