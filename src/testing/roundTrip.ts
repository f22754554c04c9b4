// Property tests of serializers and fields: random session data, and a check that a value survives being stored.
import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "#effect/DateTime"
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Schema from "#effect/Schema"
import { type Arbitrary, array, bigint, constants, finite, integer, map, oneOf, pair, url } from "#port/arbitrary"
import type { AnySerializer, SchemaError } from "#port/schema"
import { deepStrictEqual, fail } from "node:assert"
import { inspect } from "node:util"
import { toCodec } from "../format/codec.js"
import { json } from "../format/Serializer.js"
import { alike } from "../session/differences.js"
import { type Field, readField, writeField } from "../session/field.js"
import { isReserved } from "../session/reserved.js"
import { lookup, same, type SessionData } from "../session/value.js"

const textOf = (codePoint: Arbitrary<number>): Arbitrary<string> =>
  map(array(codePoint, 10), (codePoints) => String.fromCodePoint(...codePoints))

const text = oneOf(
  textOf(integer(0x20, 0x7e)),
  textOf(oneOf(integer(0, 0xd7ff), integer(0xe000, 0x10ffff))),
  constants("__proto__", "constructor", "toString", "", "7", "rich", "Date", "Array", "\ud800")
)

// An application may use any text inside a value, but not as one of the session's own names.
const name = map(text, (name) => (isReserved(name) ? `x${name}` : name))

const recordOf = (key: Arbitrary<string>, value: Arbitrary<unknown>): Arbitrary<SessionData> =>
  map(array(pair(key, value), 5), Object.fromEntries)

/** Session data whose values are leaves, inside up to three levels of arrays, records and other `containers`. */
const nested = (
  leaf: Arbitrary<unknown>,
  containers: (inner: Arbitrary<unknown>) => Array<Arbitrary<unknown>>
): Arbitrary<SessionData> => {
  const value = (depth: number): Arbitrary<unknown> => {
    if (depth === 0) return leaf
    const inner = value(depth - 1)
    const container = oneOf<unknown>(array(inner, 4), recordOf(text, inner), ...containers(inner))
    return oneOf(leaf, container)
  }
  return recordOf(name, value(3))
}

// JSON has no negative zero.
const withoutNegativeZero = (n: number): number => n + 0

const whole = (min: number, max: number): Arbitrary<number> => map(integer(min, max), withoutNegativeZero)

const jsonLeaf = oneOf<unknown>(
  text,
  map(finite, withoutNegativeZero),
  whole(-(2 ** 31), 2 ** 31),
  constants(true, false, null)
)

const instant = map(whole(0, 4e12), (millis) => new Date(millis))

const richLeaf = oneOf<unknown>(
  jsonLeaf,
  constants<unknown>(undefined, NaN, Infinity, -Infinity, -0, Duration.infinity, new Date(NaN)),
  bigint,
  url,
  map(whole(-8.64e15, 8.64e15), (millis) => new Date(millis)),
  map(array(integer(0, 255), 10), (bytes) => new Uint8Array(bytes)),
  map(pair(bigint, whole(-20, 20)), ([value, scale]) => BigDecimal.make(value, scale)),
  map(whole(0, 2 ** 31), Duration.millis),
  map(bigint, (nanos) => Duration.nanos(nanos < 0n ? -nanos : nanos)),
  map(instant, DateTime.fromDateUnsafe),
  map(pair(instant, constants<string | number>("Asia/Tokyo", 19_800_000)), ([at, timeZone]) =>
    DateTime.makeZonedUnsafe(at, { timeZone })
  )
)

/** Session data that JSON can hold, with awkward names and text. `SessionStore.create` takes all of it. */
export const jsonData: Arbitrary<SessionData> = nested(jsonLeaf, () => [])

/** Session data with every type that `Serializer.rich` can hold. */
export const richData: Arbitrary<SessionData> = nested(richLeaf, (inner) => [
  map(array(pair(inner, inner), 3), (entries) => new Map(entries)),
  map(array(inner, 3), (items) => new Set(items)),
  map(array(inner, 1), Option.fromIterable)
])

const assertCameBack = (value: unknown, result: unknown, isSame: (a: unknown, b: unknown) => boolean): void => {
  if (isSame(value, result)) return
  deepStrictEqual(result, value)
  fail(`${inspect(value)} came back as ${inspect(result)}`)
}

const throughText = <A>(field: Field<A, unknown>, value: A, serializer: AnySerializer): A => {
  const { decode, encode } = toCodec(serializer)
  const data = decode(encode({ [field.name]: Option.getOrThrow(writeField(field, value).stored) }))
  return Option.getOrElse(readField(field, lookup(data, field.name)), () => fail(`${inspect(value)} did not come back`))
}

/** Options for `roundTrip` of a field. */
export interface RoundTripOptions {
  /** The serializer of the store that the field is for. Default: `Serializer.json`. */
  readonly serializer?: AnySerializer | undefined
}

/**
 * Encodes then decodes a value, and dies unless the same value comes back. Given a field, it goes by way of the text
 * that a session stores, and also dies with the `SessionDataError` for a value that `set` or a save would refuse.
 */
export const roundTrip = <A, I = unknown>(
  codec: Schema.Codec<A, I> | Field<A, unknown>,
  value: NoInfer<A>,
  options: RoundTripOptions = {}
): Effect.Effect<void, SchemaError> => {
  if ("orDefault" in codec) {
    // A field leaves out a property that is `undefined`, which `alike` allows.
    return Effect.sync(() => assertCameBack(value, throughText(codec, value, options.serializer ?? json), alike))
  }
  const result = Effect.flatMap(Schema.encodeEffect(codec)(value), Schema.decodeEffect(codec))
  return Effect.map(result, (result) => assertCameBack(value, result, same))
}
