import { ParseResult, Schema } from "effect"
import { badData, badSetting } from "./errors.js"
import type { SessionDataError } from "./SessionError.js"
import type { Path } from "./value.js"

/** Throws unless given an `effect/Schema`: one from the retired package would validate nothing. */
export const checkSchema = (setting: string, schema: unknown): void => {
  if (!Schema.isSchema(schema)) {
    throw badSetting(setting, 'needs a Schema from "effect". The @effect/schema package is now effect/Schema.')
  }
}

/** Keeps only the path of a parse issue, because its message quotes the value. */
export const misfit = (issue: ParseResult.ParseIssue, path: Path, schema: string): SessionDataError => {
  const steps = ParseResult.ArrayFormatter.formatIssueSync(issue)[0]?.path ?? []
  const inner = steps.map((step) => (typeof step === "symbol" ? String(step) : step))
  return badData("Invalid", [...path, ...inner], `does not fit ${schema}.`)
}
