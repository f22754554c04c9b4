// A pool of connections that we opened ourselves, and so can replace when it goes bad.
//
// Drivers drop a connection that closes, but keep one that has gone silent, or that leads to a server which a failover
// has made read-only. None of them lets us name the connection at fault, so the whole pool is retired: new statements
// go to a new pool at once, and those in flight get time to finish before the old pool's sockets are cut.
import { onLiveClock } from "#port/runtime"
import * as Cause from "#effect/Cause"
import type * as Context from "#effect/Context"
import * as Deferred from "#effect/Deferred"
import * as Effect from "#effect/Effect"
import * as Latch from "#effect/Latch"
import type * as SqlClient from "#effect/sql/SqlClient"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import { Socket } from "node:net"
import { diagnose, Diagnosed, type Diagnosis } from "../../../driver/failure.js"
import { longestTimer } from "../../../settings/reading.js"
import { budgetsOf } from "../../budgets.js"
import { adapt, type Database, type Dialect } from "./database.js"
import { isReadOnly, sqlSymptoms } from "./sqlErrors.js"

/**
 * Makes a driver's client, which must get each of its sockets from `newSocket`, and sees that it answers. The driver must
 * allow a connection `connectTimeout` milliseconds, in place of its own default.
 */
export type Open = (
  newSocket: () => Socket,
  connectTimeout: number
) => Effect.Effect<SqlClient.SqlClient, unknown, Scope.Scope>

/** How long the pool waits for its database, in milliseconds. */
export interface Timeouts {
  readonly statement: number
  /** How long a new pool may take to answer. Default: as long as a statement, and at start-up at least 5 seconds. */
  readonly connect: number | undefined
}

interface Pool {
  readonly opened: Deferred.Deferred<Database, unknown>
  readonly retired: Latch.Latch
  readonly madeAt: number
}

const silence: Diagnosis = {
  cause: "The database did not answer in time",
  cure: "Check the host and the port, the database's load, and any proxy or firewall on the way."
}

/** How long a driver may take to close its connections before we cut them, in milliseconds. */
const closingTime = 1000

/** Opens a client in the scope. Neither opening nor closing it can hang, because we hold its sockets and cut them. */
const openInTime = (open: Open, connect: number, statement: number): Effect.Effect<Database, unknown, Scope.Scope> =>
  Effect.gen(function* () {
    const sockets = new Set<Socket>()
    let isCut = false
    const cut = (): void => {
      isCut = true
      for (const socket of sockets) socket.destroy(new Diagnosed(silence))
    }
    const newSocket = (): Socket => {
      const socket = new Socket().setNoDelay(true).setKeepAlive(true, 60_000)
      // The driver hears of errors through its own listener, except while it changes over to TLS.
      socket.on("error", () => {})
      socket.on("close", () => sockets.delete(socket))
      sockets.add(socket)
      // A statement that is still queued was reported as failed long ago, and must not be sent now.
      if (isCut) process.nextTick(cut)
      return socket
    }

    // Finalizers run last to first: start the timer, let the driver close, then cut whatever is left.
    let timer = setTimeout(cut, connect)
    yield* Effect.addFinalizer(() =>
      Effect.sync(() => {
        clearTimeout(timer)
        cut()
      })
    )
    // A driver that dislikes one of its options throws, so defects are caught too.
    const client = yield* Effect.catchCause(open(newSocket, connect), (cause) =>
      Effect.fail(isCut ? new Diagnosed(silence) : diagnose(sqlSymptoms, Cause.squash(cause)))
    )
    clearTimeout(timer)
    yield* Effect.addFinalizer(() =>
      Effect.sync(() => {
        timer = setTimeout(cut, closingTime)
      })
    )
    return yield* adapt(client, statement)
  })

/** A database whose first statement opens the pool, unless `connect` has. */
export interface OwnPool {
  readonly database: Database
  /** Opens the first pool now, with the time that a start-up is allowed. */
  readonly connect: Effect.Effect<void, unknown>
}

/** Makes a pool for a database server. */
export const ownPool = (open: Open, dialect: Dialect, timeouts: Timeouts): Effect.Effect<OwnPool, never, Scope.Scope> =>
  Effect.gen(function* () {
    const scope = yield* Effect.scope
    const context = yield* Effect.context<never>()
    const { sqlSilence, startUp } = budgetsOf(timeouts.statement)
    let allowedSilence = sqlSilence
    const asked = timeouts.connect && Math.min(timeouts.connect, longestTimer)
    let current: Pool | undefined

    const retire = (pool: Pool): void => {
      if (current === pool) current = undefined
      Latch.openUnsafe(pool.retired)
    }

    /** Opens a pool, waits until it is retired, and then gives its statements time to finish before it closes. */
    const live = (pool: Pool, connectTimeout: number): Effect.Effect<void> =>
      Effect.gen(function* () {
        const opened = yield* Effect.exit(openInTime(open, connectTimeout, timeouts.statement))
        if (Exit.isFailure(opened)) retire(pool)
        Deferred.doneUnsafe(pool.opened, opened)
        if (Exit.isFailure(opened)) return
        yield* pool.retired.await
        yield* Effect.sleep(sqlSilence)
      }).pipe(Effect.scoped, Effect.interruptible, onLiveClock)

    const poolWithin = (connectTimeout: number): Effect.Effect<Pool> =>
      Effect.uninterruptible(
        Effect.suspend(() => {
          if (current !== undefined) return Effect.succeed(current)
          const pool: Pool = { opened: Deferred.makeUnsafe(), retired: Latch.makeUnsafe(), madeAt: performance.now() }
          current = pool
          // The pool outlives the request that first needs it, and must not join a transaction that this may be in.
          const life = Effect.updateContext(live(pool, connectTimeout), (_: Context.Context<never>) => context)
          return Effect.as(Effect.forkIn(life, scope), pool)
        })
      )

    const currentPool = poolWithin(asked ?? sqlSilence)

    const onSilence = (pool: Pool): void => {
      if (current !== pool) return
      retire(pool)
      // If the new pool gets no answer either, the fault is the server's, such as a locked table. Each pool that we
      // abandon leaves its statements waiting there, so we wait longer each time, until one is answered.
      allowedSilence = Math.min(allowedSilence * 4, longestTimer)
    }

    const watched = <A>(pool: Pool, statement: Effect.Effect<A, unknown>): Effect.Effect<A, unknown> =>
      Effect.suspend(() => {
        const timer = setTimeout(onSilence, allowedSilence, pool).unref()
        return Effect.onExit(statement, (exit) =>
          Effect.sync(() => {
            if (Exit.isSuccess(exit)) allowedSilence = sqlSilence
            // A statement that its caller gave up on was never answered, so its timer runs on.
            if (Exit.isSuccess(exit) || Cause.findErrorOption(exit.cause)._tag === "Some") clearTimeout(timer)
          })
        )
      })

    const run = <A>(send: (db: Database) => Effect.Effect<A, unknown>): Effect.Effect<A, unknown> =>
      Effect.flatMap(currentPool, (pool) =>
        Effect.catchIf(
          Effect.flatMap(Deferred.await(pool.opened), (db) => watched(pool, send(db))),
          // A pool that was only just opened leads to wherever the address does, so replacing it would not help.
          (error) => isReadOnly(error) && performance.now() - pool.madeAt > sqlSilence,
          () => {
            retire(pool)
            // The server refused the statement, so it is safe to send again.
            return run(send)
          }
        )
      )

    return {
      database: {
        dialect,
        isEmbedded: false,
        joinsTransaction: Effect.succeed(false),
        rows: (statement, params) => run((db) => db.rows(statement, params)),
        count: (statement, params) => run((db) => db.count(statement, params))
      },
      connect: Effect.asVoid(Effect.flatMap(poolWithin(asked ?? startUp), (pool) => Deferred.await(pool.opened)))
    }
  })
