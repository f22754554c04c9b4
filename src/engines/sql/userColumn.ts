// Refuses a user id that the user_id column cannot hold. The database would report that like an outage, or, where it is
// lenient, cut the id short, which would hide the session from its user's listing and from revocation.
import * as Effect from "#effect/Effect"
import { badData } from "../../session/refusals.js"
import { names } from "../../session/reserved.js"
import type { Connection } from "./connection/database.js"

/** The width of the column as we create it. */
const usualWidth = 255

/** Whether an id fits any table of ours, with no need to ask the database. */
export const surelyFits = (userId: string): boolean => userId.length <= usualWidth && !userId.includes("\0")

/** The column's width in characters, since its owner may have widened it. SQLite enforces none. */
const widthOf = (db: Connection, name: string): Effect.Effect<number, unknown> => {
  if (db.dialect === "sqlite") return Effect.succeed(Infinity)
  const description =
    db.dialect === "pg"
      ? db.rows(
          `SELECT format_type(atttypid, atttypmod) AS "Type" FROM pg_attribute WHERE attrelid = to_regclass(?) AND attname = 'user_id'`,
          [name]
        )
      : db.rows(`SHOW COLUMNS FROM ${name} WHERE Field = 'user_id'`)
  return Effect.map(description, ([column]) => Number(/\d+/.exec(String(column?.["Type"]))?.[0] ?? Infinity))
}

/** Fails with a `SessionDataError` unless the id fits the table with the quoted name `name`. */
export const checkUserId = (db: Connection, name: string, userId: string): Effect.Effect<void, unknown> =>
  Effect.gen(function* () {
    if (db.dialect === "pg" && userId.includes("\0")) {
      const problem = "holds a NUL character, which PostgreSQL cannot store. Give users another id."
      return yield* badData("Unsupported", [names.userId], problem)
    }
    const width = yield* widthOf(db, name)
    const { length } = [...userId]
    if (length > width) {
      const problem = `has ${length} characters, and the user_id column holds ${width}. Shorten the id, or widen the column.`
      return yield* badData("TooLarge", [names.userId], problem)
    }
  })
