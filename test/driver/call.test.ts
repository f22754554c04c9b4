// The deadline of a store's calls, and the line of commits behind one that never ends.
import { Effect, expect, Fiber, it, Latch, Metric, Schema, TestClock } from "#test/effect"
import { Session, SessionMetrics, SessionStore } from "effect-session"
import { direct } from "../../src/driver/call.js"
import { dataAt } from "../../src/testing/conformance/harness.js"
import { engineOver, intercept, newDriver } from "../support/drivers.js"
import { checkpoint } from "../support/http.js"

const stalls = {
  "an effect": (called) => Effect.andThen(called.open, Effect.never),
  "a promise": (called) =>
    direct(() => {
      Latch.openUnsafe(called)
      return new Promise(() => {})
    })
}

for (const [kind, stall] of Object.entries(stalls)) {
  it.effect(`${kind} that stalls times out by the test clock`, () => {
    const called = Latch.makeUnsafe()
    return Effect.gen(function* () {
      const { key } = yield* SessionStore.create()
      let ended = false
      const load = Effect.tap(Effect.flip(SessionStore.load(key)), () => Effect.sync(() => (ended = true)))
      const loading = yield* Effect.forkChild(load)
      yield* Effect.all([called.await, TestClock.adjust("59 minutes"), Effect.replicateEffect(Effect.yieldNow, 5)])
      expect(ended).toBe(false)
      yield* TestClock.adjust("1 minute")
      expect(yield* Fiber.join(loading)).toMatchObject({ reason: "Timeout" })
    }).pipe(Effect.provide(engineOver({ ...newDriver(), get: () => stall(called) }, { limits: { timeout: "1 hour" } })))
  })
}

it.effect("a promise that fails after its time is up counts as one error", () => {
  const called = Latch.makeUnsafe()
  let reject
  const reply = new Promise((_, onRejected) => (reject = onRejected))
  const get = () => direct(() => (Latch.openUnsafe(called), reply))
  const errors = Effect.map(Metric.value(SessionMetrics.storeErrors), ({ count }) => count)
  return Effect.gen(function* () {
    const { key } = yield* SessionStore.create()
    const before = yield* errors
    const loading = yield* Effect.forkChild(Effect.flip(SessionStore.load(key)))
    yield* Effect.all([called.await, TestClock.adjust("1 minute")])
    expect(yield* Fiber.join(loading)).toMatchObject({ reason: "Timeout" })
    reject(new Error("Too late"))
    yield* Effect.promise(() => reply.catch(() => {}))
    expect(yield* errors).toBe(before + 1)
  }).pipe(Effect.provide(engineOver({ ...newDriver(), get })))
})

it.live("a timeout too long for a native timer does not fire at once", () => {
  const slow = intercept(newDriver(), (_, call) => Effect.delay(call, 10))
  return Effect.provide(SessionStore.create(), engineOver(slow, { limits: { timeout: "30 days" } }))
})

// On Cloudflare Workers, a request that is cancelled simply stops, wherever it is.
it.live("commits line up again after one that never ends", () =>
  Effect.gen(function* () {
    const Count = Session.field("count", Schema.Number, { default: () => 0 })
    const point = yield* checkpoint
    let replaces = 0
    const driver = intercept(newDriver(), (name, call) => {
      if (name !== "replace") return call
      replaces++
      return Effect.andThen(replaces === 1 ? point.pause : Effect.yieldNow, call)
    })
    const increment = (session) => SessionStore.save(Session.update(session, Count, (n) => n + 1))
    yield* Effect.gen(function* () {
      const created = yield* SessionStore.create()
      yield* Effect.forkChild(increment(created))
      yield* point.reached
      const latest = yield* increment(created)
      yield* Effect.all(Array(20).fill(increment(latest)), { concurrency: "unbounded" })
      expect([yield* dataAt(created.key), replaces]).toEqual([{ count: 21 }, 22])
    }).pipe(Effect.ensuring(point.release), Effect.provide(engineOver(driver, { limits: { timeout: "1 minute" } })))
  })
)
