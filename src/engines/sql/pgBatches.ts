// Shares one PostgreSQL statement among the loads of a turn of the event loop, and one among its saves.
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"
import type { StoredRecord } from "../../session/found.js"
import { direct } from "../../driver/call.js"
import type { Driver, NewRecord } from "../../driver/driver.js"
import { codeOf } from "../../driver/failure.js"
import { budgetsOf } from "../budgets.js"
import type { Database } from "./connection/database.js"

const maxBatch = 256

/** Runs a statement away from its caller's fiber. */
type Runner = <A>(statement: Effect.Effect<A, unknown>) => Promise<A>

/** Builds a runner that gives up some time after a caller has, which frees the connection. */
const makeRunner = (timeout: number): Effect.Effect<Runner, never, Scope.Scope> =>
  Effect.map(
    FiberSet.makeRuntime<never>(),
    (fork) =>
      <A>(statement: Effect.Effect<A, unknown>) =>
        new Promise<A>((resolve, reject) =>
          fork(Effect.exit(Effect.timeout(statement, budgetsOf(timeout).sqlBatch))).addObserver((exit) =>
            Exit.match(Exit.isSuccess(exit) ? exit.value : Exit.failCause(exit.cause), {
              onSuccess: (value) => resolve(value),
              onFailure: (cause) => reject(Cause.squash(cause))
            })
          )
        )
  )

/**
 * Gathers the calls of one turn of the event loop into one run of `execute`. A call never joins a batch that has
 * started, so it sees every commit acknowledged before it was made.
 */
const batched = <I, O>(execute: (inputs: ReadonlyArray<I>) => Promise<O>): ((input: I) => Promise<O>) => {
  let open: { readonly inputs: Array<I>; readonly done: Promise<O> } | undefined
  return (input) => {
    if (open === undefined || open.inputs.length >= maxBatch) {
      const inputs: Array<I> = []
      const done = new Promise(setImmediate).then(() => {
        if (open?.inputs === inputs) open = undefined
        return execute(inputs)
      })
      open = { inputs, done }
    }
    open.inputs.push(input)
    return open.done
  }
}

/** The table and the single-record calls that batches stand in for. */
export interface Batchable {
  /** The table's name, quoted. */
  readonly name: string
  readonly find: (where: string, param: unknown) => Effect.Effect<Map<string, StoredRecord>, unknown>
  readonly replace: Driver["replace"]
  /** Whether the table has our four columns and no more. */
  readonly hasOnlyOurColumns: boolean
}

type Write = readonly [id: string, expected: StoredRecord, record: NewRecord]

/** The codes after which nothing was written: bad data, a constraint, a wrong column, a trigger and a conflict. */
const rolledBack = /^(22|23|42|P0|40001)/

/** Loads and saves for PostgreSQL, where the client's cost for a statement exceeds all the rest of a request's. */
export const pgBatches = (
  db: Database,
  { find, name, replace, hasOnlyOurColumns }: Batchable,
  timeout: number
): Effect.Effect<Pick<Driver, "get" | "replace">, never, Scope.Scope> =>
  Effect.map(makeRunner(timeout), (run) => {
    // Skipping locked rows means that a batch neither deadlocks nor makes one session wait for another.
    const statement = `UPDATE ${name} AS s SET session_data = w.data, expire_date = w.expires, user_id = w.user_id
FROM json_to_recordset(?::json) AS w(n int, id text, expected text, data text, expires timestamptz, user_id text)
WHERE s.session_key = w.id AND s.session_data = w.expected
AND s.session_key = ANY(ARRAY(SELECT session_key FROM ${name} WHERE session_key = ANY(?) FOR UPDATE SKIP LOCKED))
RETURNING w.n`

    const load = batched((ids: ReadonlyArray<string>) => run(find("session_key = ANY(?)", ids)))
    const save = batched(async (writes: ReadonlyArray<Write>): Promise<ReadonlySet<unknown>> => {
      // A single write is cheaper as a plain statement, which is what a write that is not in the result gets.
      if (writes.length === 1) return new Set()
      const rows = writes.map(([id, expected, { expiresAt, text, userId }], n) => {
        return { n, id, expected: expected.text, data: text, expires: new Date(expiresAt), user_id: userId }
      })
      try {
        const written = await run(db.rows(statement, [JSON.stringify(rows), writes.map(([id]) => id)]))
        return new Set(written.map((row) => writes[Number(row["n"])]))
      } catch (error) {
        if (rolledBack.test(codeOf(error))) return new Set()
        throw error
      }
    })

    return {
      get: (id) => direct(() => load(id).then((found) => found.get(id))),
      // A write that its batch certainly did not make is sent again alone, so that it gets its own answer or error.
      replace: hasOnlyOurColumns
        ? (...write) => direct(() => save(write).then((written) => written.has(write) || run(replace(...write))))
        : replace
    }
  })
