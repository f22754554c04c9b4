// Shares one PostgreSQL statement among the loads of a turn of the event loop, and one among its saves.
import * as Effect from "#effect/Effect"
import type * as Scope from "effect/Scope"
import type { StoredRecord } from "../../session/found.js"
import { direct } from "../../driver/call.js"
import type { Driver, NewRecord } from "../../driver/driver.js"
import { codeOf } from "../../driver/failure.js"
import { batched, makeRunner } from "./batch.js"
import type { Connection } from "./connection/database.js"

/** The table and the single-record calls that batches stand in for. */
export interface Batchable {
  /** Quoted. */
  readonly name: string
  readonly find: (where: string, param: unknown) => Effect.Effect<Map<string, StoredRecord>, unknown>
  readonly replace: Driver["replace"]
  /** Whether the table has our four columns and no more. */
  readonly standard: boolean
}

type Write = readonly [id: string, expected: StoredRecord, record: NewRecord]

// Bad data, a constraint, a column of another type, a trigger, a serialization failure: nothing was written.
const rolledBack = /^(22|23|42|P0|40001)/

/** Loads and saves for PostgreSQL, where the client's cost for a statement exceeds all the rest of a request's. */
export const pgBatches = (
  db: Connection,
  { find, name, replace, standard }: Batchable,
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
      // What a batch certainly did not write goes alone, and gets its own answer.
      replace: standard
        ? (...write) => direct(() => save(write).then((written) => written.has(write) || run(replace(...write))))
        : replace
    }
  })
