import {
  describe,
  Effect,
  expect,
  Fiber,
  it,
  Latch,
  Layer,
  Metric,
  Option,
  Redacted,
  Schedule,
  Schema,
  Stream,
  TestClock
} from "#test/effect"
import { Serializer, Session, SessionMetrics, SessionStore, UserSessions } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import { createHash } from "node:crypto"
import { engineOver, intercept, newDriver } from "../support/drivers.js"
import { secret } from "../support/engines.js"
import { withLogs } from "../support/http.js"

const Count = Session.field("count", Schema.Number, { default: () => 0 })
const increment = Session.update(Count, (n) => n + 1)
const stored = (driver) => Effect.map(Stream.runCollect(driver.list(undefined)), (batches) => [...batches].flat())
const countAt = (key) => Effect.map(SessionStore.load(key), (found) => Session.get(Option.getOrThrow(found), Count))

it.effect("files a session under the digest of its key", () => {
  const driver = newDriver()
  return Effect.gen(function* () {
    const key = Redacted.value((yield* SessionStore.create({ a: 1 })).key)
    const [[id, record]] = yield* stored(driver)
    expect(id).toBe(createHash("sha256").update(key).digest("hex"))
    expect([yield* SessionStore.exists(id), yield* SessionStore.decode(record.text)]).toEqual([false, { a: 1 }])
  }).pipe(Effect.provide(engineOver(driver)))
})

it.effect("draws another key after a collision", () => {
  const ids = []
  const driver = intercept(newDriver(), (name, call, [id]) =>
    name === "insert" && ids.push(id) < 3 ? Effect.succeed(false) : call
  )
  return Effect.gen(function* () {
    expect([yield* countAt((yield* SessionStore.create({ count: 7 })).key), new Set(ids).size]).toEqual([7, 3])
  }).pipe(Effect.provide(engineOver(driver)))
})

it.effect("a bad signature is an empty session and a security warning", () =>
  withLogs(function* (lines) {
    const driver = newDriver()
    const { key } = yield* Effect.provide(SessionStore.create({ a: 1 }), engineOver(driver, { secret: "x".repeat(32) }))
    const found = yield* Effect.provide(SessionStore.load(key), engineOver(driver))
    expect(Session.entries(Option.getOrThrow(found))).toEqual([])
    for (const text of ["a:b:c", btoa("flaskdj:alkdjf"), ""]) {
      expect(yield* Effect.provide(SessionStore.decode(text), engineOver(driver))).toEqual({})
    }
    expect(lines).toEqual(Array(4).fill(expect.stringMatching(/WARN.*SESSION_SECRET_FALLBACKS.*SuspiciousSession/)))
  })
)

it.effect("signed text that cannot be decoded is empty too", () =>
  withLogs(function* (lines) {
    const text = yield* Effect.provide(
      SessionStore.encode({ a: 1n }),
      MemoryStore.layer({ secret, serializer: Serializer.rich() })
    )
    expect(yield* Effect.provide(SessionStore.decode(text), MemoryStore.layer({ secret }))).toEqual({})
    expect(lines).toEqual([expect.stringMatching(/same serializer/)])
  })
)

it.effect("a record over the limit reads as empty, and is not written over", () =>
  Effect.gen(function* () {
    const driver = newDriver()
    const { key } = yield* Effect.provide(SessionStore.create({ count: 1, big: "x".repeat(5000) }), engineOver(driver))
    const write = Effect.flatMap(SessionStore.load(key), (found) =>
      SessionStore.save(increment(Option.getOrThrow(found)))
    )
    expect((yield* Effect.flip(Effect.provide(write, engineOver(driver, { limits: { size: 1000 } })))).reason).toBe(
      "TooLarge"
    )
    expect(yield* Effect.provide(countAt(key), engineOver(driver))).toBe(1)
  })
)

it.effect("commits to one key queue up instead of fighting", () => {
  const calls = []
  const driver = intercept(newDriver(), (name, call) =>
    Effect.andThen(
      Effect.yieldNow,
      Effect.tap(
        call,
        Effect.sync(() => calls.push(name))
      )
    )
  )
  return Effect.gen(function* () {
    const session = yield* SessionStore.create()
    yield* Effect.all(Array(50).fill(SessionStore.save(increment(session))), { concurrency: "unbounded" })
    expect(calls).toEqual(["insert", ...Array(50).fill("replace")])
    expect(yield* countAt(session.key)).toBe(50)
  }).pipe(Effect.provide(engineOver(driver)))
})

it.effect("gives up after the set number of attempts, and counts the conflicts", () => {
  const driver = intercept(newDriver(), (name, call) => (name === "replace" ? Effect.succeed(false) : call))
  return Effect.gen(function* () {
    const before = (yield* Metric.value(SessionMetrics.conflicts)).count
    const error = yield* Effect.flip(SessionStore.save(increment(yield* SessionStore.create())))
    expect([error.reason, (yield* Metric.value(SessionMetrics.conflicts)).count - before]).toEqual(["Contention", 3])
  }).pipe(Effect.provide(engineOver(driver, { limits: { attempts: 3 } })))
})

it.effect("never replays a commit whose reply was lost", () => {
  const driver = intercept(newDriver(), (name, call) =>
    name === "replace" ? Effect.andThen(call, Effect.fail("reset")) : call
  )
  return Effect.gen(function* () {
    const session = yield* SessionStore.create()
    expect((yield* Effect.flip(SessionStore.save(increment(session)))).reason).toBe("Unavailable")
    expect(yield* countAt(session.key)).toBe(1)
  }).pipe(Effect.provide(engineOver(driver)))
})

it.effect("a hung store fails a whole queue within one deadline", () =>
  Effect.gen(function* () {
    const hung = yield* Latch.make()
    const driver = intercept(newDriver(), (name, call) =>
      name === "replace" ? Effect.andThen(hung.open, Effect.never) : call
    )
    yield* Effect.gen(function* () {
      const save = Effect.flip(SessionStore.save(increment(yield* SessionStore.create())))
      const saves = yield* Effect.forkChild(Effect.all([save, save, save], { concurrency: 3 }))
      yield* hung.await
      yield* TestClock.adjust("5 seconds")
      expect((yield* Fiber.join(saves)).map(({ reason }) => reason)).toEqual(["Timeout", "Timeout", "Timeout"])
    }).pipe(Effect.provide(engineOver(driver)))
  })
)

it.effect.each([["insert"], ["replace"]])("a rotation that fails at its %s keeps the old key", ([step]) => {
  let broken = false
  const driver = intercept(newDriver(), (name, call) => (broken && name === step ? Effect.die("crash") : call))
  return Effect.gen(function* () {
    const session = yield* SessionStore.create({ count: 1 })
    broken = true
    expect((yield* Effect.flip(SessionStore.save(Session.cycleKey(session))))._tag).toBe("SessionStoreError")
    expect(yield* countAt(session.key)).toBe(1)
  }).pipe(Effect.provide(engineOver(driver)))
})

it.effect("the sweeper carries on after a failed sweep", () =>
  withLogs(function* (lines) {
    const driver = newDriver()
    let sweeps = 0
    const flaky = {
      ...driver,
      clearExpired: (now) => (++sweeps === 1 ? Stream.fail("down") : driver.clearExpired(now))
    }
    const store = yield* Layer.build(engineOver(flaky))
    yield* Effect.provide(SessionStore.save(Session.setExpiry(Session.empty, 30)), store)
    yield* TestClock.adjust("1 minute")
    expect(yield* stored(driver)).toHaveLength(1)
    yield* Effect.provide(Layer.build(SessionStore.layerCleanup(Schedule.spaced("1 minute"))), store)
    // The sweeper is a fiber of its own, which may go to sleep only after the clock has moved.
    for (let minute = 0; minute < 100 && (yield* stored(driver)).length > 0; minute++)
      yield* TestClock.adjust("1 minute")
    expect([yield* stored(driver), lines]).toEqual([[], [expect.stringContaining("until the next sweep")]])
  })
)

describe("the memory engine evicts the least recently used session", () => {
  it.effect.each([[{ capacity: 2 }], [{ maxBytes: 120 }]])("past %j", ([bound]) =>
    Effect.gen(function* () {
      const [a, b] = [yield* SessionStore.create(), yield* SessionStore.create()]
      yield* SessionStore.load(a.key)
      const c = yield* SessionStore.create()
      expect(yield* Effect.forEach([a, b, c], ({ key }) => SessionStore.exists(key))).toEqual([true, false, true])
    }).pipe(Effect.provide(MemoryStore.layer(bound)))
  )
})

it.effect("nothing a caller does to decoded data reaches a later load", () => {
  const driver = newDriver()
  return Effect.gen(function* () {
    const created = yield* SessionStore.create({ list: [1] })
    yield* SessionStore.save(
      Session.set(yield* Effect.flatMap(SessionStore.load(created.key), Effect.fromOption), "more", { n: 1 })
    )
    const [[, { text }]] = yield* stored(driver)
    const data = yield* SessionStore.decode(text)
    for (const target of [data, data.list, data.more]) Reflect.set(target, "0", "changed")
    expect(Session.entries(yield* Effect.flatMap(SessionStore.load(created.key), Effect.fromOption))).toEqual([
      ["list", [1]],
      ["more", { n: 1 }]
    ])
  }).pipe(Effect.provide(engineOver(driver)))
})

it.effect("a listing says so when it cannot read a session, and revoking everyone includes it", () =>
  withLogs(function* (lines) {
    const driver = newDriver()
    const [rich, json] = [engineOver(driver, { serializer: Serializer.rich() }), engineOver(driver)]
    const { key } = yield* Effect.provide(SessionStore.create({ at: new Date(0) }), rich)
    const unindexed = engineOver({ ...driver, list: () => driver.list(undefined) })
    expect(yield* Effect.provide(UserSessions.list("ada"), unindexed)).toEqual([])
    expect(lines.join()).toMatch(/neither listed nor ended/)
    expect(yield* Effect.provide(UserSessions.revokeEveryone, json)).toBe(1)
    expect(yield* Effect.provide(SessionStore.exists(key), rich)).toBe(false)
  })
)
