// Runs an application's Schema between a value and its stored form, and refuses a value that would not come back.
import * as Option from "#effect/Option"
import * as Result from "#effect/Result"
import * as Schema from "#effect/Schema"
import { codecAt, formOf, type Misfit, onlyChecks } from "#port/schema"
import { mayHaveUnion } from "#port/unions"
import { copy } from "./copy.js"
import { type Difference, differences } from "./differences.js"
import { badData, badSetting } from "./refusals.js"
import type { SessionDataError } from "./SessionError.js"
import { mistakenAt } from "./unions.js"
import { type Path, same } from "./value.js"

/** Throws unless given an `effect/Schema`: one from the retired package would validate nothing. */
export const checkSchema = (setting: string, schema: unknown): void => {
  if (!Schema.isSchema(schema)) {
    throw badSetting(setting, 'needs a Schema from "effect". The @effect/schema package is now effect/Schema.')
  }
}

const problems: Record<Misfit["reason"], (schema: string) => string> = {
  Misfit: (schema) => `does not fit ${schema}.`,
  Threw: (schema) => `made ${schema} throw. Run the Schema on the value to see the error, which may quote it.`,
  Asynchronous: (schema) => `cannot use ${schema}, which is asynchronous. Do that step outside the Schema.`,
  Unlisted: (schema) =>
    `is not listed in ${schema}, which would drop it. ` +
    "Wrap the Struct in Schema.StructWithRest(struct, [Schema.Record(Schema.String, Schema.Unknown)])."
}

const joined = (path: Path, steps: Misfit["steps"]): Path => [
  ...path,
  ...steps.map((step) => (typeof step === "symbol" ? String(step) : step))
]

/** The error for a value at `path` that a Schema could not convert. */
export const misfit = ({ reason, steps }: Misfit, path: Path, schema: string): SessionDataError =>
  badData(reason === "Asynchronous" ? "Unsupported" : "Invalid", joined(path, steps), problems[reason](schema))

const mistaken =
  "would come back as another member of its union. " +
  'Give each member a tag of its own, as in Schema.TaggedStruct("Text", { value: Schema.String }).'

const emptied = "is a Some that would come back as None. Use Schema.Option, which stores the two differently."

/** The error for a value that its Schema encodes, but could not decode again. */
export const wouldNotDecode = (path: Path): SessionDataError =>
  badData("Invalid", path, "would not come back, because its Schema cannot decode what it encodes. Make the two agree.")

const isMissing = ({ after }: Difference): boolean => after === undefined

const isShortened = ({ after, before }: Difference): boolean =>
  Array.isArray(before) && Array.isArray(after) && after.length > 0 && after.length < before.length

/** A Schema at work. Each function is given the path to the value, from which those in its errors start. */
export interface Conversion<A> {
  /** Throws a `SessionDataError` for a value that does not fit. */
  readonly encode: (value: unknown, path: Path) => unknown
  /** Gives none for a stored value that does not fit, or on which the Schema throws. */
  readonly decode: (stored: unknown, path: Path) => Option.Option<A>
  /** Gives what a value's stored form will be read as, and throws unless that is the value or a change that is meant. */
  readonly readBack: (value: unknown, stored: unknown, path: Path) => A
  /** The path of a property that one stored value has and the next lacks, because the Schema does not know it. */
  readonly unknownDropped: (before: unknown, after: unknown, path: Path) => Path | undefined
}

/** Puts a Schema to work. Errors call it `described`. */
export const conversion = <A, I>(schema: Schema.Codec<A, I>, described: string): Conversion<A> => {
  const form = formOf(schema)
  const codec = codecAt(form)
  const isOwnForm = onlyChecks(form)
  // Such a Schema can only drop the properties that it does not list, which is meant.
  const alwaysComesBack = isOwnForm && !mayHaveUnion(form)

  const encode: Conversion<A>["encode"] = (value, path) =>
    Result.getOrThrowWith(codec.encode(value), (failure) => misfit(failure, path, described))

  const decode: Conversion<A>["decode"] = (stored, path) => {
    const result = codec.decode(stored)
    const failure = Option.getOrUndefined(Result.getFailure(result))
    if (failure?.reason === "Asynchronous") throw misfit(failure, path, described)
    return Result.getSuccess(result) as Option.Option<A>
  }

  const readBack: Conversion<A>["readBack"] = (value, stored, path) => {
    if (alwaysComesBack) return stored as A
    const back = isOwnForm ? (stored as A) : Option.getOrThrowWith(decode(stored, path), () => wouldNotDecode(path))
    const changes = back === value ? [] : differences(value, back)
    if (changes.length === 0) return back
    const steps = mistakenAt(form, value)
    if (steps !== undefined) throw badData("Invalid", joined(path, steps), mistaken)
    // `OptionFromNullOr` and its like can go wrong with no union to blame: `Some(null)` is stored as `None` is.
    const lost = changes.find(({ after, before }) => Option.isOption(before) && same(after, Option.none()))
    if (lost !== undefined) throw badData("Invalid", joined(path, lost.path), emptied)
    return back
  }

  const unknownDropped: Conversion<A>["unknownDropped"] = (before, after, path) => {
    const changes = typeof before === "object" ? differences(before, after) : []
    // The items of a list that has been shortened may have moved, so any of them may be one that is still there.
    const suspects = changes.filter((change) => isMissing(change) || isShortened(change))
    if (suspects.length === 0) return undefined
    // The application may have removed some on purpose. The rest go even if the value is written back unchanged.
    const rewrite = Option.liftThrowable(() => encode(Option.getOrThrow(decode(copy(before, path), path)), path))
    const unknown = Option.toArray(rewrite()).flatMap((stored) => differences(before, stored).filter(isMissing))
    const covers = (suspect: Difference, steps: Path): boolean =>
      same(suspect.path, isMissing(suspect) ? steps : steps.slice(0, suspect.path.length))
    const lost = unknown.find(({ path: steps }) => suspects.some((suspect) => covers(suspect, steps)))
    return lost && joined(path, lost.path)
  }

  return { encode, decode, readBack, unknownDropped }
}
