// What a newcomer writes first, outside a request. test/release/firstTypes.ts has the same lines for the compiler.
import { DateTime, describe, Duration, Effect, expect, it, Option, Redacted, Schema } from "#test/effect"
import { CurrentSession, Session, SessionStore } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import * as Testing from "effect-session/Testing"
import { deepStrictEqual } from "node:assert"
import { inspect } from "node:util"
import { withLogs } from "../support/http.js"
import { throughStore } from "../support/schemas.js"

const inMemory = Effect.provide(MemoryStore.layer())
const SeenAt = Session.field("seen_at", Schema.Date)

describe("create", () => {
  it.effect("stores a session with a typed field, and gives its key", () =>
    Effect.gen(function* () {
      const { key } = yield* SessionStore.create(Session.set(Session.empty, SeenAt, new Date(5)))
      const session = Option.getOrThrow(yield* SessionStore.load(key))
      expect(Session.get(session, SeenAt)).toEqual(Option.some(new Date(5)))
    }).pipe(inMemory)
  )

  it.effect("refuses a session that is stored already or was flushed, for which there is `save`", () =>
    Effect.gen(function* () {
      for (const session of [yield* SessionStore.create({ a: 1 }), Session.flush(Session.empty)]) {
        expect((yield* Effect.flip(SessionStore.create(session))).message).toContain("SessionStore.save")
      }
    }).pipe(inMemory)
  )

  it.effect("stores the properties of an instance", () =>
    Effect.gen(function* () {
      const profile = new (class Profile {
        name = "Ada"
      })()
      expect(Session.entries(yield* SessionStore.create(profile))).toEqual([["name", "Ada"]])
    }).pipe(inMemory)
  )

  it.effect.each([[new Map([["a", 1]])], [["a"]], ["text"], [null], [Promise.resolve({})], [Session.set("a", 1)]])(
    "refuses %s, which is no object of names",
    ([data]) =>
      Effect.gen(function* () {
        for (const store of [SessionStore.create, SessionStore.encode]) {
          expect((yield* Effect.flip(store(data))).message).toMatch(/object of names/)
        }
      }).pipe(inMemory)
  )
})

it("a session is not merged into another as if it were empty", () =>
  expect(() => Session.merge(Session.empty, Session.set(Session.empty, "a", 1))).toThrow(/object of names/))

it.effect("a serializer can be given by the name that its variable takes", () =>
  Effect.gen(function* () {
    const named = (serializer) => Effect.provide(throughStore("n", 5n), MemoryStore.layer({ serializer }))
    expect(yield* named("rich")).toBe(5n)
    expect((yield* Effect.flip(named("json")))._tag).toBe("SessionDataError")
    expect((yield* Effect.flip(named("yaml"))).message).toMatch(/^serializer.*"yaml", but must be json or rich/)
  })
)

it.effect("an expiry can be reckoned from a Date", () =>
  Effect.gen(function* () {
    const options = { modification: new Date(1000), expiry: 60 }
    expect(DateTime.toEpochMillis(yield* CurrentSession.expiryDate(options))).toBe(61_000)
    expect(Duration.toSeconds(yield* CurrentSession.expiryAge(options))).toBe(60)
  }).pipe(Effect.provide(Testing.layer()))
)

it.effect.each([
  [Date.UTC(2026, 0), 1],
  [Date.UTC(2026, 0) / 1000, 1],
  [10 * 365 * 86_400, 0],
  ["5200 weeks", 0],
  [new Date(Date.UTC(2100, 0)), 0]
])("setExpiry(%s) warns only of a number that looks like an instant", ([expiry, count]) =>
  withLogs(function* (lines) {
    yield* SessionStore.save(Session.setExpiry(Session.empty, expiry))
    expect(lines).toEqual(Array(count).fill(expect.stringMatching(/setExpiry.*seconds from now.*new Date\(/)))
  }).pipe(inMemory)
)

describe("a test's own assertions", () => {
  const holding = (value) => Session.set(Session.empty, "a", [value])

  it("tell sessions apart by their data and status", () => {
    expect(holding(1)).toEqual(holding(1))
    expect(holding(1)).not.toEqual(holding(2))
    expect(holding(1)).not.toEqual(Session.cycleKey(holding(1)))
    deepStrictEqual(holding(1), holding(1))
    expect(() => deepStrictEqual(holding(1), holding(2))).toThrow()
  })

  it.effect("tell them apart by their keys, and show neither", () =>
    Effect.gen(function* () {
      const [a, b] = [yield* SessionStore.create({ a: 1 }), yield* SessionStore.create({ a: 1 })]
      expect(Option.getOrThrow(yield* SessionStore.load(a.key))).toEqual(a)
      for (const compare of [() => expect(a).toEqual(b), () => deepStrictEqual(a, b)]) {
        const error = yield* Effect.flip(Effect.try({ try: compare, catch: (error) => error }))
        const shown = inspect(error, { depth: 9, getters: true, customInspect: false })
        for (const { key } of [a, b]) expect(shown).not.toContain(Redacted.value(key))
      }
    }).pipe(inMemory)
  )
})
