// Typed fields: a name, and the Schema between its value and the form that is stored.
import * as Result from "#effect/Result"
import { identity } from "effect/Function"
import * as Option from "#effect/Option"
import { decoder, encoder } from "#port/schema"
import type * as Schema from "#effect/Schema"
import { badData } from "./refusals.js"
import { isReserved } from "./reserved.js"
import { checkSchema, misfit } from "./schema.js"
import type { Change, Write } from "./transition.js"
import { snapshot, withoutUndefined } from "./value.js"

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

/** A typed field, or a plain name whose value is `unknown`. */
export type Name<A = unknown, R = Option.Option<A>> = string | Field<A, R>

/** Throws for a name that applications may not write. */
export const checkWritable = (name: string): void => {
  if (isReserved(name)) {
    throw badData("Reserved", [name], "is reserved, as is every name that starts with an underscore. Choose another.")
  }
}

/** Builds a field under any name, reserved or not. */
export const makeField = <A, I, R>(
  name: string,
  schema: Schema.Codec<A, I>,
  orDefault: (value: Option.Option<A>) => R
): Field<A, R> => {
  checkSchema(`The field "${name}"`, schema)
  const toStored = encoder(schema)
  const decode = decoder(schema)
  const encode = (value: A): unknown => {
    const stored = Result.getOrThrowWith(toStored(value), (where) => misfit(where, [name], "its field's Schema"))
    // JSON has no `undefined`, so such properties are left out wherever the Schema can do without them.
    const pruned = withoutUndefined(stored, [name])
    return pruned === stored || Option.isSome(decode(pruned)) ? pruned : stored
  }
  return { name, decode, encode, orDefault }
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

/** Decodes a stored value into a copy that is safe to hand out. */
export const readField = <A, R>(field: Field<A, R>, stored: Option.Option<unknown>): Option.Option<A> =>
  Option.isNone(stored)
    ? Option.none()
    : Option.map(field.decode(stored.value), (value) => snapshot(value, [field.name]) as A)

/** Encodes a value into a copy that is safe to keep. */
export const writeField = <A, R>(field: Field<A, R>, value: A): Option.Option<unknown> =>
  Option.some(snapshot(field.encode(value), [field.name]))

/** The transition that stores a new value in a field, whose lifetime starts again. */
export const setField = <A, R>({ lifetime, name }: Field<A, R>, change: Change): Write => {
  const expiry = lifetime === undefined ? undefined : (): unknown => ({ after: lifetime })
  return { _tag: "Write", name, change, expiry }
}

/** The transition that changes a field's value, which keeps the deadline that it has. */
export const updateField = <A, R>({ lifetime, name }: Field<A, R>, change: Change): Write => {
  const expiry = lifetime === undefined ? undefined : (current: unknown): unknown => current ?? { after: lifetime }
  return { _tag: "Write", name, change, expiry }
}
