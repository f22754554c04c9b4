// Effect 4 takes any object for a duration and has negative ones. Sessions behave the same on both versions.
import { DateTime, Duration, Effect, expect, it, Layer, Option, TestClock } from "#test/effect"
import { CurrentSession, Session, SessionStore } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import * as Testing from "effect-session/Testing"
import { cacheFormat } from "../../src/django/formats.js"
import { site } from "../support/http.js"

const mistyped = [
  [{ day: 1 }],
  [{}],
  [{ days: 1, hour: 2 }],
  [{ days: "1" }],
  [{ days: NaN }],
  [new Map()],
  [[1]],
  [["a", "b"]],
  [[NaN, 0]]
]

it.each(mistyped)("%j is no expiry", (expiry) => {
  expect(() => Session.setExpiry(Session.empty, expiry)).toThrow(/must be seconds/)
})

it.effect.each([...mistyped, [Duration.millis(-5)], ["-5 seconds"], [-5]])("%j is no age and no timeout", ([span]) =>
  Effect.gen(function* () {
    const refusal = (options) =>
      Effect.map(Effect.flip(Layer.build(MemoryStore.layer(options))), ({ message }) => message)
    expect(yield* refusal({ expiry: { age: span } })).toMatch(/SESSION_COOKIE_AGE.*positive/)
    expect(yield* refusal({ limits: { timeout: span } })).toMatch(/timeout.*positive/)
  })
)

it.effect.each([[Duration.millis(-5)], [Duration.days(-1)], ["-5 seconds"], [-5]])(
  "an expiry of %s ends the session and its cookie",
  ([expiry]) =>
    Effect.gen(function* () {
      yield* TestClock.adjust("7 days")
      const { browser, run } = yield* site(MemoryStore.layer())
      const visit = browser()
      const [{ value: key }] = (yield* visit(CurrentSession.set("a", 1))).cookies
      const { cookies } = yield* visit(CurrentSession.setExpiry(expiry))
      expect([cookies[0]["max-age"], yield* run(SessionStore.exists(key))]).toEqual(["0", false])
    })
)

it("a session past its deadline has an age of zero", () => {
  const session = Session.setExpiry(Session.empty, new Date(1000))
  const age = Session.expiryAge(session, { age: 60_000 }, { modification: DateTime.makeUnsafe(5000) })
  expect(Duration.toMillis(age)).toBe(0)
})

it.effect("a session that expires during a request has no time left", () =>
  Effect.gen(function* () {
    yield* CurrentSession.session
    yield* TestClock.adjust("2 minutes")
    expect(Option.map(yield* CurrentSession.timeLeft, Duration.toMillis)).toEqual(Option.some(0))
  }).pipe(Effect.provide(Testing.layer({ a: 1 }, { expiry: { age: 60 } })))
)

// Effect 3 has no negative durations.
if (Duration.toMillis(Duration.millis(-5)) < 0)
  it("a pickle refuses a negative duration, which it would not give back", () => {
    expect(() => cacheFormat({}, { limits: { size: 1000 } }).encode({ a: Duration.millis(-5) }, 0)).toThrow(
      /session\["a"\]/
    )
  })
