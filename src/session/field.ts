// Typed fields: a name, and the Schema between its value and the form that is stored.
import { identity } from "effect/Function"
import * as Option from "#effect/Option"
import type * as Schema from "#effect/Schema"
import { checkRepeats, copy } from "./copy.js"
import { differences } from "./differences.js"
import { badData, showPath } from "./refusals.js"
import { isReserved } from "./reserved.js"
import { checkSchema, conversion, wouldNotDecode } from "./schema.js"
import { isSession, type Session, withTransitions } from "./state.js"
import type { Change, Write } from "./transition.js"
import { describe, type NamedValues, withoutUndefined } from "./value.js"

/** A named value of type `A` that is read as `R`: an `Option`, or `A` itself when there is a default. */
export interface Field<A, R = Option.Option<A>> {
  readonly name: string
  /** Gives none for a stored value that does not fit. */
  readonly decode: (stored: unknown) => Option.Option<A>
  /** Throws a `SessionDataError` for a value that does not fit. */
  readonly encode: (value: A) => unknown
  readonly orDefault: (value: Option.Option<A>) => R
  /** The milliseconds after which a value expires by itself, if it does. */
  readonly lifetime?: number | undefined
}

/**
 * What a Schema adds to a field's `encode`. These hang on that function, so a field that an application has made by
 * hand, or given another `encode`, is not held to them.
 */
interface Checks<A> {
  /** Decodes what `value` was encoded to, and throws a `SessionDataError` unless it would come back. */
  readonly readBack: (value: A, stored: unknown) => A
  readonly warning: Write["warning"]
}

const checksOf = <A, R>(field: Field<A, R>): Partial<Checks<A>> => field.encode as Partial<Checks<A>>

/** A typed field, or a plain name whose value is `unknown`. */
export type Name<A = unknown, R = Option.Option<A>> = string | Field<A, R>

/** Throws for a name that applications may not write. */
export const checkWritable = (name: string): void => {
  if (isReserved(name)) {
    throw badData("Reserved", [name], "is reserved, as is every name that starts with an underscore. Choose another.")
  }
}

/** Lists an object's names and values, and throws for anything that keeps its data in some other way. */
export const entriesOf = (data: NamedValues): Array<[string, unknown]> => {
  const isObject = Object.prototype.toString.call(data) === "[object Object]" && !(Symbol.iterator in data)
  if (isObject && !isSession(data)) return Object.entries(data)
  const given = isSession(data) ? "a session" : describe(data)
  const cure = "Object.fromEntries makes one from a Map, or from Session.entries."
  throw badData("Invalid", [], `takes its values from an object of names, and not from ${given}. ${cure}`)
}

/** Builds a field under any name, reserved or not. */
export const makeField = <A, I, R>(
  name: string,
  schema: Schema.Codec<A, I>,
  orDefault: (value: Option.Option<A>) => R
): Field<A, R> => {
  checkSchema(`The field "${name}"`, schema)
  const converting = conversion(schema, "its field's Schema")
  const decode = (stored: unknown): Option.Option<A> => converting.decode(stored, [name])
  const encode = (value: A): unknown => {
    const stored = converting.encode(value, [name])
    // JSON has no `undefined`, so such properties are left out wherever the value comes back as well without them.
    const pruned = withoutUndefined(stored, [name])
    if (pruned === stored) return stored
    const changesBy = (stored: unknown): number =>
      Option.match(decode(stored), { onNone: () => Infinity, onSome: (back) => differences(value, back).length })
    return changesBy(pruned) <= changesBy(stored) ? pruned : stored
  }
  const readBack = (value: A, stored: unknown): A => converting.readBack(value, stored, [name])
  // Such a property is not kept, because one like `verified` may no longer be true of the value that was written.
  const warning = (before: unknown, after: unknown): string | undefined => {
    const lost = converting.unknownDropped(before, after, [name])
    const cure = "If a newer release stored it, deploy a Schema that knows it before any code sets it."
    return lost && `A write dropped ${showPath(lost)}, which its field's Schema does not keep. ${cure}`
  }
  const checks: Checks<A> = { readBack, warning }
  return { name, decode, encode: Object.assign(encode, checks), orDefault }
}

/** Treats a plain name as a field that accepts anything. */
export const toField = <A, R>(name: Name<A, R>): Field<A, R> =>
  typeof name === "object"
    ? name
    : ({ name: String(name), decode: Option.some, encode: identity, orDefault: identity } as Field<A, R>)

/** Like `toField`, but throws for a reserved name; a field was checked when it was declared. */
export const writable = <A, R>(name: Name<A, R>): Field<A, R> => {
  const field = toField(name)
  if (field !== name) checkWritable(field.name)
  return field
}

/** Decodes a copy of a stored value, so that the result is safe to hand out. */
export const readField = <A, R>(field: Field<A, R>, stored: Option.Option<unknown>): Option.Option<A> =>
  Option.isNone(stored) ? Option.none() : field.decode(copy(stored.value, [field.name]))

/** A value on its way into a session. */
export interface Written<A> {
  /** Its stored form, in a copy that is safe to keep. */
  readonly stored: Option.Option<unknown>
  /** What reading it will give. */
  readonly back: A
}

/** Encodes a value and decodes it again, and throws a `SessionDataError` unless it would come back. */
export const writeField = <A, R>(field: Field<A, R>, value: A): Written<A> => {
  checkRepeats(value, [field.name])
  const encoded = field.encode(value)
  const stored = Option.some(copy(encoded, [field.name]))
  const { readBack } = checksOf(field)
  if (readBack !== undefined) return { stored, back: readBack(value, encoded) }
  return { stored, back: Option.getOrThrowWith(field.decode(encoded), () => wouldNotDecode([field.name])) }
}

const writeTo = <A, R>(field: Field<A, R>, change: Change, expiry: Write["expiry"]): Write => ({
  _tag: "Write",
  name: field.name,
  change,
  expiry: field.lifetime === undefined ? undefined : expiry,
  warning: checksOf(field).warning
})

/** The transition that stores a new value in a field, whose lifetime starts again. */
export const setField = <A, R>(field: Field<A, R>, change: Change): Write =>
  writeTo(field, change, () => ({ after: field.lifetime }))

/** The transition that changes a field's value, which keeps the deadline that it has. */
export const updateField = <A, R>(field: Field<A, R>, change: Change): Write =>
  writeTo(field, change, (current) => current ?? { after: field.lifetime })

/** Computes a field's value from its current one, and gives what reading it will then give. */
export const updated = <A, R>(self: Session, name: Name<A, R>, f: (current: R) => A): readonly [A, Session] => {
  const field = writable(name)
  let latest: Written<A> | undefined
  const change: Change = (stored) => {
    latest = writeField(field, f(field.orDefault(readField(field, stored))))
    return latest.stored
  }
  // Applying the transition runs the change once.
  const next = withTransitions(self, [updateField(field, change)])
  return [(latest as Written<A>).back, next]
}
