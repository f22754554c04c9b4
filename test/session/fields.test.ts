// A field is stored in one form on Effect 3 and on Effect 4. Each build must write exactly the JSON below and read it
// back, so each reads what the other wrote.
import {
  BigDecimal,
  Chunk,
  DateTime,
  describe,
  Duration,
  Effect,
  expect,
  it,
  Option,
  Redacted,
  Schema
} from "#test/effect"
import { Serializer, Session, SessionStore } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import { same } from "../../src/session/value.js"
import { mapOf, recordOf, redacted, union } from "../support/schemas.js"

const at = new Date(5)
const iso = "1970-01-01T00:00:00.005Z"

class Order extends Schema.Class("Order")({ cents: Schema.BigInt, at: Schema.Date }) {}
const Thread = Schema.Struct({ at: Schema.Date, replies: Schema.Array(Schema.suspend(() => Thread)) })
const Optional = Schema.Struct({ a: Schema.optional(Schema.Date), b: Schema.optional(Schema.BigInt) })

const forms = [
  ["a date", Schema.Date, at, iso],
  ["a bigint", Schema.BigInt, -(2n ** 70n), "-1180591620717411303424"],
  ["some date", Schema.Option(Schema.Date), Option.some(at), { _tag: "Some", value: iso }],
  ["no date", Schema.Option(Schema.Date), Option.none(), { _tag: "None" }],
  ["an Option from null", Schema.OptionFromNullOr(Schema.BigInt), Option.some(1n), "1"],
  ["null for a date", Schema.NullOr(Schema.Date), null, null],
  ["a duration", Schema.Duration, Duration.seconds(5), { _tag: "Millis", millis: 5000 }],
  ["a tiny duration", Schema.Duration, Duration.nanos(5n), { _tag: "Nanos", nanos: "5" }],
  ["an endless duration", Schema.Duration, Duration.infinity, { _tag: "Infinity" }],
  ["a duration from milliseconds", Schema.DurationFromMillis, Duration.seconds(5), 5000],
  ["a decimal", Schema.BigDecimal, BigDecimal.make(15n, 1), "1.5"],
  ["a UTC time", Schema.DateTimeUtc, DateTime.makeUnsafe(5), iso],
  [
    "a zoned time",
    Schema.DateTimeZoned,
    DateTime.makeZonedUnsafe(5, { timeZone: "Asia/Tokyo" }),
    "1970-01-01T09:00:00.005+09:00[Asia/Tokyo]"
  ],
  ["a URL", Schema.URL, new URL("https://a.example/"), "https://a.example/"],
  ["bytes", Schema.Uint8Array, new Uint8Array([0, 255]), [0, 255]],
  ["bytes from Base64", Schema.Uint8ArrayFromBase64, new Uint8Array([0, 255]), "AP8="],
  ["a map", mapOf(Schema.String, Schema.Date), new Map([["a", at]]), [["a", iso]]],
  ["a set", Schema.ReadonlySet(Schema.BigInt), new Set([1n]), ["1"]],
  ["a chunk", Schema.Chunk(Schema.Date), Chunk.make(at), [iso]],
  [
    "a record",
    recordOf(Schema.String, Schema.Duration),
    { a: Duration.millis(1) },
    { a: { _tag: "Millis", millis: 1 } }
  ],
  ["a class", Order, new Order({ cents: 1n, at }), { cents: "1", at: iso }],
  ["optional names", Optional, { b: 1n }, { b: "1" }],
  [
    "a recursive value",
    Thread,
    { at, replies: [{ at, replies: [] }] },
    { at: iso, replies: [{ at: iso, replies: [] }] }
  ],
  ["text that looks like a number", union(Schema.Number, Schema.String), "NaN", "NaN"],
  ["null where undefined is allowed too", union(Schema.Undefined, Schema.Null), null, null]
]

/** Saves a session, and loads it again from the text that the store would keep. */
const throughText = (session) =>
  Effect.gen(function* () {
    const text = yield* SessionStore.encode(Object.fromEntries(Session.entries(session)))
    return Session.merge(Session.empty, yield* SessionStore.decode(text))
  })

describe.each([
  ["JSON", Serializer.json],
  ["rich", Serializer.rich()]
])("under the %s serializer", (_, serializer) => {
  it.effect.each(forms)("%s has the same stored form on both versions", ([, schema, value, stored]) =>
    Effect.gen(function* () {
      const Field = Session.field("field", schema)
      const session = yield* throughText(Session.set(Session.empty, Field, value))
      expect(Session.values(session)).toStrictEqual([stored])
      expect(Option.getOrThrow(Session.get(session, Field))).toSatisfy((read) => same(read, value))
    }).pipe(Effect.provide(MemoryStore.layer({ serializer })))
  )
})

it("a redacted value is stored as its content", () => {
  const Token = Session.field("token", redacted(Schema.String))
  const session = Session.set(Session.empty, Token, Redacted.make("token"))
  expect([Session.values(session), Redacted.value(Option.getOrThrow(Session.get(session, Token)))]).toEqual([
    ["token"],
    "token"
  ])
})

it.effect("an undefined name inside an Option does not cost the field its value", () =>
  Effect.gen(function* () {
    const Field = Session.field("field", Schema.Option(Optional))
    const session = yield* throughText(Session.set(Session.empty, Field, Option.some({ a: undefined, b: 1n })))
    expect(Option.getOrThrow(Option.flatten(Session.get(session, Field)))).toEqual({ b: 1n })
  }).pipe(Effect.provide(MemoryStore.layer({ serializer: Serializer.rich() })))
)

it.effect("a number that JSON lacks is refused, and not stored as text", () =>
  Effect.gen(function* () {
    const Field = Session.field("field", union(Schema.String, Schema.Number))
    const set = Effect.try({ try: () => Session.set(Session.empty, Field, Infinity), catch: (error) => error })
    const error = yield* Effect.flip(Effect.flatMap(set, SessionStore.save))
    expect([error.reason, error.path]).toEqual(["Invalid", ["field"]])
  }).pipe(Effect.provide(MemoryStore.layer()))
)

it("a stored value that does not fit reads as none", () => {
  const read = (schema, stored) =>
    Session.get(Session.set(Session.empty, "field", stored), Session.field("field", schema))
  expect([
    read(Schema.Date, "soon"),
    read(Schema.BigInt, "1.5"),
    read(Schema.Uint8Array, [256]),
    read(Schema.Duration, 5)
  ]).toEqual(Array(4).fill(Option.none()))
})
