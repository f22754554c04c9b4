// The errors for a Schema that cannot be used, and for a value that does not fit one.
import * as Schema from "#effect/Schema"
import type { Misfit } from "#port/schema"
import { badData, badSetting } from "./refusals.js"
import type { SessionDataError } from "./SessionError.js"
import type { Path } from "./value.js"

/** Throws unless given an `effect/Schema`: one from the retired package would validate nothing. */
export const checkSchema = (setting: string, schema: unknown): void => {
  if (!Schema.isSchema(schema)) {
    throw badSetting(setting, 'needs a Schema from "effect". The @effect/schema package is now effect/Schema.')
  }
}

/** The error for a value at `path` of which some part does not fit a Schema. */
export const misfit = ({ problem, steps }: Misfit, path: Path, schema: string): SessionDataError => {
  const inner = steps.map((step) => (typeof step === "symbol" ? String(step) : step))
  return badData("Invalid", [...path, ...inner], problem ?? `does not fit ${schema}.`)
}
