// A store as plain promises, and the faults that every way of reaching one server must come through.
// Bun runs this file too, so it imports nothing of Vitest's.
import { Effect, Layer, ManagedRuntime, Option, Schema } from "effect"
import { Session, SessionStore } from "effect-session"
import assert from "node:assert/strict"
import { setTimeout as sleep } from "node:timers/promises"
import { redisCli, startRedis, until } from "../../support/servers.js"
import { clientsOf, startManaged, startRelay } from "./servers.js"

export const secret = "a secret for tests, and for nothing else"

const Count = Session.field("count", Schema.Number, { default: () => 0 })

/** Gives a function that starts something, and has `onEnd` stop it. */
export const owner = (onEnd) => async (starting) => {
  const started = await starting
  onEnd(() => started.stop())
  return started
}

/** Builds a Layer, and gives the calls that these tests make. */
export const openStore = async (layer) => {
  const runtime = ManagedRuntime.make(layer)
  const run = (effect) => runtime.runPromise(effect)
  const load = (key) => Effect.map(SessionStore.load(key), Option.getOrThrow)
  const add = (key) =>
    Effect.flatMap(load(key), (session) => SessionStore.save(Session.update(session, Count, (n) => n + 1)))
  await run(Effect.void)
  return {
    run,
    create: async () => (await run(SessionStore.create({ count: 0 }))).key,
    count: (key) => run(Effect.map(load(key), (session) => Session.get(session, Count))),
    add: (key) => run(add(key)),
    failureToAdd: (key) => run(Effect.flip(add(key))),
    stop: () => runtime.dispose()
  }
}

/** The error that a Layer fails with. */
export const refusalOf = (layer) => Effect.runPromise(Effect.flip(Effect.scoped(Layer.build(layer))))

/** Makes a call until it succeeds. Each failure takes at most one timeout, so two of them stand for two timeouts. */
export const heals = (call) => call().catch(call).catch(call)

/** In each, `open(url)` gives a store on that address, and `own` stops what the test started. */
export const faults = {
  "a write after a failover behind one address reaches the new primary": async (open, own) => {
    const managed = await own(startManaged())
    const store = await open(managed.url)
    const key = await store.create()
    for (const expected of [1, 2]) {
      await managed.failOver()
      await store.add(key)
      assert.equal(await store.count(key), expected)
    }
  },

  "connections that go silent are replaced": async (open, own) => {
    const relay = await own(startRelay((await own(startRedis())).port))
    const store = await open(relay.url)
    const key = await store.create()
    for (const expected of [1, 2]) {
      relay.silence()
      await heals(() => store.count(key))
      await store.add(key)
      assert.equal(await store.count(key), expected)
    }
  },

  "no request fails on a connection that was closed while it was idle": async (open, own) => {
    const relay = await own(startRelay((await own(startRedis())).port))
    const store = await open(relay.url)
    const key = await store.create()
    relay.closeUnseen()
    assert.equal(await store.count(key), 0)
    relay.closeUnseen()
    // It is the passing of time that makes a connection idle, and Redis closes none in less than a second.
    await sleep(1100)
    assert.equal(await store.count(await store.create()), 0)
  },

  "a write whose reply was lost fails, and is not sent again": async (open, own) => {
    const relay = await own(startRelay((await own(startRedis())).port))
    const store = await open(relay.url)
    const key = await store.create()
    await store.add(key)
    for (const expected of [2, 3]) {
      relay.requests = ""
      relay.loseReplyTo(/evalsha/i)
      assert.equal((await store.failureToAdd(key)).reason, "Unavailable")
      assert.equal(await store.count(key), expected)
      assert.equal(relay.requests.match(/evalsha/gi).length, 1)
    }
  },

  "every new connection is to the same database, and none is left open": async (open, own) => {
    const redis = await own(startRedis())
    const store = await open(`${redis.url}/3`)
    const key = await store.create()
    for (const expected of [1, 2]) {
      await redisCli(redis.port, "CLIENT", "KILL", "TYPE", "normal")
      await store.add(key)
      assert.equal(await store.count(key), expected)
    }
    assert.equal(await redisCli(redis.port, "-n", "3", "DBSIZE"), "1")
    await store.stop()
    await until(async () => (await clientsOf(redis)) === 0, "every connection to close")
  }
}
