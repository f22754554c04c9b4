// A run of writes must cost in proportion to its length. These tests count the work, since timing it would be flaky.
import { Effect, expect, it, Schema } from "#test/effect"
import { CurrentSession, Flash, Session } from "effect-session"
import * as Testing from "effect-session/Testing"
import { vi } from "vitest"
import { Draft } from "../../src/session/transition.js"
import { transform } from "../support/schemas.js"

const numbers = Array.from({ length: 1000 }, (_, n) => n)

/** A Schema that counts the values it is run on. */
const counting = () => {
  const counter = { runs: 0 }
  return [Schema.declare((value) => ++counter.runs > 0 && typeof value === "number"), counter]
}

it.effect.each([
  ["new names", (n) => CurrentSession.set(`name${n}`, n)],
  ["one name, read each time", (n) => Effect.andThen(CurrentSession.get("name"), CurrentSession.set("name", n))]
])("a thousand writes to %s copy the session once", ([, write]) =>
  Effect.gen(function* () {
    const apply = yield* Effect.acquireRelease(
      Effect.sync(() => vi.spyOn(Draft.prototype, "apply")),
      (spy) => Effect.sync(() => spy.mockRestore())
    )
    yield* Effect.andThen(Effect.forEach(numbers, write), Testing.respond())
    expect([apply.mock.calls.length, new Set(apply.mock.contexts).size]).toEqual([1000, 1])
  }).pipe(Effect.provide(Testing.layer({ a: 1 })))
)

it.effect("adding a flash message does not go over those that are waiting", () =>
  Effect.gen(function* () {
    const [message, counter] = counting()
    const notices = Flash.make("notices", message)
    yield* Effect.forEach(numbers, notices.add)
    expect(counter.runs).toBeLessThanOrEqual(3 * numbers.length)
    expect(yield* notices.take).toEqual([-1, ...numbers])
  }).pipe(Effect.provide(Testing.layer({ notices: [-1] })))
)

it.effect("a message added to a list that no longer fits starts a new one", () =>
  Effect.gen(function* () {
    const notices = Flash.make("notices", Schema.Number)
    expect(yield* Effect.andThen(notices.add(1), notices.take)).toEqual([1])
  }).pipe(Effect.provide(Testing.layer({ notices: ["old shape"] })))
)

it.effect("an update runs a Schema that transforms nothing once on the old value, and once on the new", () =>
  Effect.gen(function* () {
    const [number, counter] = counting()
    expect(yield* CurrentSession.update(Session.field("count", number, { default: () => 0 }), (n) => n + 1)).toBe(2)
    expect(counter.runs).toBe(2)
  }).pipe(Effect.provide(Testing.layer({ count: 1 })))
)

it.effect("an update through a transformation decodes the old value once, and the new one once", () =>
  Effect.gen(function* () {
    const decode = vi.fn((text) => Number(text))
    const schema = transform(Schema.String, Schema.Number, { decode, encode: String })
    yield* CurrentSession.update(Session.field("count", schema, { default: () => 0 }), (n) => n + 1)
    expect(decode.mock.calls.map(([text]) => text)).toEqual(["1", "2"])
  }).pipe(Effect.provide(Testing.layer({ count: "1" })))
)
