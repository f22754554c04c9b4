import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "#effect/DateTime"
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as fc from "effect/FastCheck"
import * as Option from "#effect/Option"
import type { SchemaError } from "#port/schema"
import * as Schema from "#effect/Schema"
import { deepStrictEqual, fail } from "node:assert"
import { inspect } from "node:util"
import { same, type SessionData } from "../session/value.js"

const text = fc.oneof(
  fc.string(),
  fc.string({ unit: "binary" }),
  fc.constantFrom("__proto__", "constructor", "toString", "", "7", "rich", "Date", "Array", "\ud800")
)

const finite = fc.double({ noNaN: true, noDefaultInfinity: true }).map((n) => n + 0)

const recordOf = <A>(value: fc.Arbitrary<A>): fc.Arbitrary<SessionData> =>
  fc.array(fc.tuple(text, value), { maxLength: 5 }).map(Object.fromEntries)

const nested = (
  leaf: fc.Arbitrary<unknown>,
  containers: (inner: fc.Arbitrary<unknown>) => Array<fc.Arbitrary<unknown>>
): fc.Arbitrary<SessionData> =>
  recordOf(
    fc.letrec((tie) => {
      const inner = tie("value")
      return {
        value: fc.oneof({ maxDepth: 3 }, leaf, fc.array(inner, { maxLength: 4 }), recordOf(inner), ...containers(inner))
      }
    }).value
  )

const jsonLeaf = fc.oneof(text, finite, fc.integer(), fc.boolean(), fc.constant(null))

const instant = fc.date({ noInvalidDate: true, min: new Date(0), max: new Date(4e12) })

const richLeaf = fc.oneof(
  jsonLeaf,
  fc.constantFrom(undefined, NaN, Infinity, -Infinity, -0, Duration.infinity),
  fc.bigInt(),
  fc.date(),
  fc.uint8Array(),
  fc.webUrl().map((url) => new URL(url)),
  fc.tuple(fc.bigInt(), fc.integer({ min: -20, max: 20 })).map(([value, scale]) => BigDecimal.make(value, scale)),
  fc.nat().map(Duration.millis),
  fc.bigInt({ min: 0n }).map(Duration.nanos),
  instant.map(DateTime.fromDateUnsafe),
  fc
    .tuple(instant, fc.constantFrom<string | number>("Asia/Tokyo", 19_800_000))
    .map(([at, timeZone]) => DateTime.makeZonedUnsafe(at, { timeZone }))
)

/** Session data that JSON can hold, with awkward names and text. */
export const jsonData: fc.Arbitrary<SessionData> = nested(jsonLeaf, () => [])

/** Session data with every type that `Serializer.rich` can hold. */
export const richData: fc.Arbitrary<SessionData> = nested(richLeaf, (inner) => [
  fc.array(fc.tuple(inner, inner), { maxLength: 3 }).map((entries) => new Map(entries)),
  fc.array(inner, { maxLength: 3 }).map((items) => new Set(items)),
  fc.array(inner, { maxLength: 1 }).map(Option.fromIterable)
])

/** Encodes then decodes a value, and dies with an assertion error unless the same value comes back. */
export const roundTrip = <A, I>(codec: Schema.Codec<A, I>, value: NoInfer<A>): Effect.Effect<void, SchemaError> =>
  Effect.map(Effect.flatMap(Schema.encodeEffect(codec)(value), Schema.decodeEffect(codec)), (result) => {
    if (same(result, value)) return
    deepStrictEqual(result, value)
    fail(`${inspect(value)} came back as ${inspect(result)}`)
  })
