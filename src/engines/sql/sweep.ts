// Deletes expired rows a batch at a time, in the way that keeps each database's live writes moving.
import * as Effect from "#effect/Effect"
import type { Connection } from "./connection/database.js"

/** The most rows that one statement deletes or lists. */
export const batchSize = 1000

/** What one batch did. */
export interface Swept {
  readonly deleted: number
  readonly more: boolean
}

/** Deletes one batch of the rows that expired by `now`, from the table with the quoted name `name`. */
export const sweep = (db: Connection, name: string, now: string): Effect.Effect<Swept, unknown> =>
  Effect.gen(function* () {
    const expired = `SELECT session_key FROM ${name} WHERE expire_date <= ? LIMIT ${batchSize}`
    if (db.dialect !== "mysql") {
      const among = db.dialect === "pg" ? `= ANY(ARRAY(${expired} FOR UPDATE SKIP LOCKED))` : `IN (${expired})`
      const deleted = yield* db.count(`DELETE FROM ${name} WHERE session_key ${among}`, [now])
      return { deleted, more: deleted > 0 }
    }
    // MySQL deletes by primary key, because deleting along the expiry index deadlocks with live writes.
    // The list is padded so that the server prepares one statement, and not one for each length.
    const rows = yield* db.rows(expired, [now])
    const ids = Array.from({ length: batchSize }, (_, index) => rows[index]?.["session_key"] ?? "")
    const among = `IN (${ids.map(() => "?").join(", ")})`
    const statement = `DELETE ${name} FROM ${name} FORCE INDEX (PRIMARY) WHERE session_key ${among} AND expire_date <= ?`
    return { deleted: yield* db.count(statement, [...ids, now]), more: rows.length > 0 }
  })
