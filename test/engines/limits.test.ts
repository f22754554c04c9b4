// A limit that is accepted takes effect, over its whole range, on every engine.
import { Effect, Layer, Option, TestClock } from "#test/effect"
import { Auth, CurrentSession, Session, SessionStore, UserSessions } from "effect-session"
import * as CachedSqlStore from "effect-session/CachedSqlStore"
import * as Django from "effect-session/Django"
import * as MemoryStore from "effect-session/MemoryStore"
import * as RedisStore from "effect-session/RedisStore"
import * as Testing from "effect-session/Testing"
import { setTimeout as sleep } from "node:timers/promises"
import { describe, expect, it, onTestFinished } from "vitest"
import { dataAt, request } from "../../src/testing/conformance/harness.js"
import { engines, has, secret, sqliteUrl, unique, urls } from "../support/engines.js"
import { owned } from "../support/history.js"
import { until } from "../support/servers.js"
import { clientAt } from "../support/sql.js"
import { refusalOf, started, storeAt } from "../support/stores.js"
import { startWire } from "../support/wire.js"

const largestCount = 9_999_999_999
const longestTime = `${Number.MAX_SAFE_INTEGER} seconds`

/** Creates a session that is large enough to be compressed, changes it, and reads it back. */
const roundTrip = Effect.gen(function* () {
  const created = yield* SessionStore.create({ text: "x".repeat(3000) })
  const saved = yield* SessionStore.save(Session.set(created, "n", 1))
  return Session.get(Option.getOrThrow(yield* SessionStore.load(saved.key)), "n")
})

/** Node cuts a timer that is too long down to a millisecond, and says so only in a warning of the process. */
const overflowsSoFar = () => {
  const names = []
  const listener = ({ name }) => name === "TimeoutOverflowWarning" && names.push(name)
  process.on("warning", listener)
  onTestFinished(() => void process.off("warning", listener))
  return names
}

for (const { layer, name, skip } of engines) {
  describe.skipIf(skip)(name, () => {
    it("works with every limit at its highest", async () => {
      const overflows = overflowsSoFar()
      const limits = { size: largestCount, cookies: largestCount, attempts: largestCount, timeout: longestTime }
      const store = await started(layer({ limits, expiry: { age: longestTime, absoluteAge: longestTime } }))
      expect(await store.run(roundTrip)).toEqual(Option.some(1))
      expect([overflows, store.logs]).toEqual([[], [expect.stringMatching(/over 400 days/)]])
    })

    it("works with one attempt and one cookie, and refuses a session over a size of one byte", async () => {
      const store = await started(layer({ limits: { attempts: 1, cookies: 1 } }))
      expect(await store.run(roundTrip)).toEqual(Option.some(1))
      const tiny = await started(layer({ limits: { size: 1 } }))
      expect(await tiny.failure(roundTrip)).toMatchObject({ _tag: "SessionDataError", reason: "TooLarge" })
    })

    it("takes an age of a millisecond", async () => {
      const store = await started(Layer.provideMerge(layer({ expiry: { age: "1 millis" } }), TestClock.layer()))
      const { key } = await store.run(SessionStore.create({ n: 1 }))
      await store.run(TestClock.adjust("1 second"))
      expect(await store.run(SessionStore.exists(key))).toBe(false)
    })

    it("runs no timer while it is idle, so a test can skip 15 days", { timeout: 20_000 }, async () => {
      const store = await started(Layer.provideMerge(layer(), TestClock.layer()))
      const { key } = await store.run(SessionStore.create({ n: 1 }))
      await store.run(TestClock.adjust("15 days"))
      expect(await store.run(SessionStore.exists(key))).toBe(false)
    })
  })
}

describe("limits.timeout", () => {
  const limits = { timeout: "60 seconds" }
  const databases = ["postgres", "mysql"].filter((name) => has[name])
  const caches = ["redis", "memcached"].filter((name) => has[name] && has.sqlite)

  // The drivers' own limits are five seconds of real time, so they all wait that out together.
  it.skipIf(databases.length + caches.length === 0)("outlasts every driver's own limit", async () => {
    const holdUp = async (wire, call) => {
      wire.delay()
      const [result] = await Promise.all([call(), until(wire.isDelaying).then(() => sleep(6500).then(wire.resume))])
      return result
    }
    const waking = databases.map(async (name) => {
      const wire = await owned(startWire(urls[name]))
      return (await holdUp(wire, () => started(storeAt(wire.url, { limits })))).logs
    })
    const slow = caches.map(async (name) => {
      const wire = await owned(startWire(urls[name]))
      const store = await started(storeAt(sqliteUrl(), { cache: wire.url, prefix: unique(), limits }))
      const { key } = await store.run(SessionStore.create())
      await holdUp(wire, () => store.run(SessionStore.exists(key)))
      return store.logs
    })
    const outcomes = await Promise.allSettled([...waking, ...slow])
    expect(outcomes).toEqual([...databases, ...caches].map(() => ({ status: "fulfilled", value: [] })))
  })

  it.skipIf(!caches.includes("redis"))("also shortens the wait for a cache at start-up", async () => {
    const wire = await owned(startWire(urls.redis))
    wire.swallow()
    const store = await started(storeAt(sqliteUrl(), { cache: wire.url, limits: { timeout: "200 millis" } }))
    expect(store.logs).toEqual([expect.stringMatching(/within 200 ms/)])
  })
})

it.skipIf(!has.redis || !has.sqlite)("a cache takes the longest cacheTtl", async () => {
  const cache = RedisStore.driver({ url: urls.redis, prefix: unique() })
  const layer = CachedSqlStore.layer({ secret, cache, cacheTtl: `${10n ** 19n} seconds` })
  const store = await started(Layer.provide(layer, clientAt(sqliteUrl())))
  expect([await store.run(roundTrip), store.logs]).toEqual([Option.some(1), []])
})

it("the memory engine refuses a session that is larger than maxBytes, and evicts nobody for it", async () => {
  const store = await started(MemoryStore.layer({ maxBytes: 500 }))
  const session = await store.run(SessionStore.create({ n: 1 }))
  const text = "x".repeat(500)
  for (const write of [SessionStore.create({ text }), SessionStore.save(Session.set(session, "text", text))]) {
    expect(await store.failure(write)).toMatchObject({ reason: "TooLarge", message: expect.stringMatching(/maxBytes/) })
  }
  expect(await store.run(dataAt(session.key))).toEqual({ n: 1 })
})

describe("a number that makes no sense is refused", () => {
  it.each([[NaN], [-1], [1.5], [null], [undefined]])("keepNewest(user, %s) ends no session", async (count) => {
    const auth = Auth.make({ backends: [{ name: "any" }], id: (user) => user })
    const store = await started(MemoryStore.layer())
    await store.run(Effect.replicateEffect(request(undefined, auth.login({ user: "ada" })), 2))
    await expect(store.run(UserSessions.keepNewest("ada", count))).rejects.toThrow(/count is .*whole number/)
    expect(await store.run(UserSessions.keepNewest("ada", 0))).toBe(2)
  })

  it.each(["0 seconds", "1 nanos", -1])("ended({ every: %j }) does not poll", { timeout: 5000 }, async (every) => {
    const { run } = await started(Testing.layer({ a: 1 }))
    await expect(run(CurrentSession.ended({ every }))).rejects.toThrow(/every is .*positive/)
  })

  it("as Django's keyVersion", async () => {
    const layer = Django.layerCache({ secret, memcached: "127.0.0.1:1", keyVersion: NaN })
    expect(await refusalOf(layer)).toMatch(/keyVersion is "NaN"/)
  })
})
