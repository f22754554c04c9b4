import { Cause, Effect, expect, it, Option, Schema } from "#test/effect"
import { Serializer, Session, SessionStore } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import * as Testing from "effect-session/Testing"
import { transform, union } from "../support/schemas.js"

// Each version of Effect reads its own half.
const seeded = { fastCheck: { seed: 1, numRuns: 300 }, arbitrary: { seed: 1, runs: 300 } }

for (const [name, serializer] of [
  ["jsonData", "json"],
  ["richData", "rich"]
]) {
  it.effect.prop(
    `all of ${name} can be created, and loads as it was`,
    [Testing[name]],
    ([data]) =>
      Effect.gen(function* () {
        const { key } = yield* SessionStore.create(data)
        const loaded = Option.getOrThrow(yield* SessionStore.load(key))
        expect(Session.entries(loaded)).toEqual(Object.entries(data))
      }).pipe(Effect.provide(MemoryStore.layer({ serializer }))),
    seeded
  )
}

const field = (schema) => Session.field("field", schema)
const Trial = field(Schema.Struct({ ends: Schema.Date, note: Schema.optional(Schema.String), left: Schema.Number }))
const Maybe = field(Schema.UndefinedOr(Schema.String))

it.effect("a field's value passes if it comes back from the stored text", () =>
  Effect.gen(function* () {
    expect(yield* Testing.roundTrip(Trial, { ends: new Date(5), note: undefined, left: -0 })).toBeUndefined()
    expect(yield* Testing.roundTrip(Maybe, undefined, { serializer: Serializer.rich() })).toBeUndefined()
  })
)

const Rounding = transform(Schema.Number, Schema.Number, { decode: Math.round, encode: (n) => n })

it.effect.each([
  ["its union mistakes it", field(union(Schema.Date, Schema.String)), "Room 12", /another member of its union/],
  ["JSON cannot hold its stored form", Maybe, undefined, /JSON would not give back/],
  ["its Schema changes it", field(Rounding), 1.5, /2 !== 1\.5/]
])("a field's value does not pass if %s", ([, name, value, message]) =>
  Effect.map(Effect.flip(Effect.sandbox(Testing.roundTrip(name, value))), (cause) =>
    expect(Cause.squash(cause).message).toMatch(message)
  )
)
