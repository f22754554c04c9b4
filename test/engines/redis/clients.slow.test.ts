import { describe, Effect, expect, it, Layer, major, Stream } from "#test/effect"
import { Auth, CurrentSession, SessionStore, UserSessions } from "effect-session"
import * as Django from "effect-session/Django"
import * as RedisStore from "effect-session/RedisStore"
import * as Testing from "effect-session/Testing"
import { afterAll, beforeAll } from "vitest"
import { dataAt, request } from "../../../src/testing/conformance/harness.js"
import { has, unique, urls } from "../../support/engines.js"
import { findBun } from "../../support/needs.js"
import { exec, redisCli, startRedis } from "../../support/servers.js"
import * as Clients from "./clients.js"
import { startGuardedSentinel, startRelay } from "./servers.js"
import { openStore, owner, refusalOf, secret } from "./store.js"

const { clientOf, ioCluster, ioredis, library, nodeRedis, through } = Clients

const entries = (table, url) => Object.entries(table).map(([name, layer]) => [name, layer, url])

describe.skipIf(!has.redisClients)("the conformance suite", () => {
  let sentinel
  beforeAll(async () => void (sentinel = await startGuardedSentinel()))
  afterAll(() => sentinel.stop())

  const { "a URL, on node-redis 6": byUrl, ...singles } = Clients.singles
  const ways = [
    ...entries(singles, () => urls.redis),
    ...entries({ ...Clients.nodeClusters, ...Clients.ioClusters }, () => urls.cluster),
    ["a cluster's URL, on node-redis 4.0", singles["a URL, on node-redis 4.0"], () => urls.cluster],
    [
      "Sentinel",
      byUrl,
      () => `redis-sentinel://app:hunter2@127.0.0.1:${sentinel.sentinel.port}/main/2?sentinel_password=hunter3`
    ]
  ]
  for (const [way, layerAt, url] of ways) {
    describe(way, () => {
      const prefix = `${unique()}:`
      // Clients are slow to make, so the cases share one, as an application's stores would.
      let client
      beforeAll(async () => void (client = await layerAt.make?.(url())))
      afterAll(() => client && Clients.close(client))
      const layer = Layer.unwrap(
        Effect.sync(() => (client ? RedisStore.layer({ client, prefix }) : layerAt(url(), { prefix })))
      )
      for (const { name, test } of Testing.conformance(layer, { users: true })) it.live(name, () => test)
    })
  }
})

describe.skipIf(!has.redis || !has.bun)("Bun's client", () => {
  it("passes the conformance suite, heals, and carries Django's entries", async () => {
    const { stdout } = await exec(findBun(), ["test/engines/redis/bun.ts", urls.redis])
    // Whatever the cases log comes first.
    const results = JSON.parse(stdout.trim().split("\n").at(-1))
    expect(results.filter(({ error }) => error !== undefined)).toEqual([])
    expect(results.length).toBeGreaterThan(Testing.conformance(Layer.empty, { users: true }).length)
  })
})

describe.skipIf(!has.redisClients)("an application's client", () => {
  const refusal = (client) => refusalOf(RedisStore.layer({ secret, client }))
  const lazy = { lazyConnect: true, keyPrefix: "app:" }
  const sentinel = { name: "main", sentinelRootNodes: [{ host: "127.0.0.1", port: 1 }] }

  it.each([
    [
      "node-redis with a keyPrefix",
      () => library("redis").createClient({ keyPrefix: "app:" }),
      /node-redis.*keyPrefix.*prefix option/
    ],
    ["a pool with a keyPrefix", () => library("redis").createClientPool({ keyPrefix: "app:" }), /keyPrefix/],
    [
      "a cluster with a keyPrefix",
      () => library("redis").createCluster({ rootNodes: [], keyPrefix: "app:" }),
      /keyPrefix/
    ],
    ["ioredis with a keyPrefix", () => ioredis("ioredis", lazy), /ioredis.*keyPrefix/],
    [
      "ioredis's cluster with one",
      () => ioCluster("ioredis", urls.cluster, { lazyConnect: true, redisOptions: lazy }),
      /keyPrefix/
    ],
    ["node-redis 5's Sentinel", () => library("redis5").createSentinel(sentinel), /Sentinel.*again.*redis-sentinel:/],
    ["node-redis 6's Sentinel", () => library("redis").createSentinel(sentinel), /Sentinel.*again.*redis-sentinel:/],
    [
      "node-redis's client of several databases",
      () => library("redis").createMultiDbClient({ databases: [{ options: { url: urls.redis } }] }).client,
      /several databases.*ended.*Pass a client of one/
    ],
    [
      "and its cluster of several",
      () => library("redis").createMultiDbCluster({ databases: [{ options: { rootNodes: [] } }] }).client,
      /several databases/
    ],
    ["a promise of a client", () => Promise.resolve({}), /must be a client of node-redis 4 to 6, ioredis/]
  ])("is refused by name: %s", async (_, make, message) => {
    expect(await refusal(make())).toMatchObject({ setting: "client", message: expect.stringMatching(message) })
  })

  it("that was never connected is told so", async () => {
    expect((await refusal(library("redis").createClient({ url: urls.redis }))).message).toMatch(/Await its connect\(\)/)
  })

  it("with a wrong password or database is told so", async () => {
    const lazily = (options) => ioredis("ioredis", urls.redis, { lazyConnect: true, ...options })
    expect((await refusal(lazily({ username: "nobody", password: "hunter2" }))).message).toMatch(
      /refused the user name/
    )
    expect((await refusal(lazily({ db: 99 }))).message).toMatch(/no database with that number/)
  })

  it.for([
    ["node-redis", (url) => nodeRedis("redis", { url })],
    ["ioredis", (url) => ioredis("ioredis", url)]
  ])("keeps the database that it selected when it is replaced, and is left open: %s", async ([, make], t) => {
    const own = owner(t.onTestFinished)
    const redis = await own(startRedis())
    const relay = await own(startRelay(redis.port))
    const client = await make(relay.url)
    t.onTestFinished(() => client.disconnect())
    await client.select(4)
    const store = await own(openStore(RedisStore.layer({ secret, client })))
    const key = await store.create()
    relay.closeUnseen()
    await store.add(key)
    await store.stop()
    expect(await redisCli(redis.port, "-n", "4", "DBSIZE")).toBe("1")
    expect(await client.ping().catch(() => client.ping())).toBe("PONG")
  })

  it.live.each([
    [
      "a wrapper",
      async () => {
        const client = await nodeRedis("redis", { url: urls.redis })
        return { isOpen: true, sendCommand: (...args) => client.sendCommand(...args), destroy: () => client.destroy() }
      }
    ],
    ["legacy mode", () => nodeRedis("redis4", { url: urls.redis, legacyMode: true })],
    [
      "replies as buffers",
      () => nodeRedis("redis", { url: urls.redis, commandOptions: { typeMapping: { 36: Buffer, 58: String } } })
    ],
    ["numbers as strings", () => ioredis("ioredis", urls.redis, { stringNumbers: true, enableAutoPipelining: true })]
  ])("works whatever its own style: %s", ([, make]) =>
    Effect.gen(function* () {
      const key = yield* request(undefined, CurrentSession.set("a", 1))
      yield* request(key, CurrentSession.set("b", 2))
      expect([yield* dataAt(key), yield* SessionStore.delete(key), yield* dataAt(key)]).toMatchObject({
        0: { a: 1, b: 2 },
        2: undefined
      })
    }).pipe(Effect.provide(through(make)(urls.redis, { secret })))
  )

  it.live.each([
    ["node-redis 4.0", () => nodeRedis("redis4.0", { url: urls.redis })],
    ["node-redis 4.7", () => nodeRedis("redis4", { url: urls.redis })],
    ["node-redis 5.0", () => nodeRedis("redis5", { url: urls.redis })],
    ["ioredis", () => ioredis("ioredis", urls.redis)]
  ])("carries Django's binary entries: %s", ([, make]) =>
    Effect.gen(function* () {
      const on = (redis) => Effect.provide(Django.layerCache({ secret, redis }))
      const key = yield* on({ url: urls.redis })(request(undefined, CurrentSession.set("a", "é")))
      yield* on({ client: yield* clientOf(make) })(request(key, CurrentSession.set("b", "ü")))
      expect(yield* on({ url: urls.redis })(dataAt(key))).toEqual({ a: "é", b: "ü" })
    })
  )

  if (major === 4)
    it("is refused for Django if it is Effect's service, which carries only text", async () => {
      const layer = Clients.throughService(urls.redis, (client) => Django.layerCache({ secret, redis: { client } }))
      expect((await refusalOf(layer)).message).toMatch(/Redis service.*binary/)
    })
})

describe.skipIf(!has.redis)("a user's listing", () => {
  const auth = Auth.make({ backends: [{ name: "any" }], id: (user) => user })

  it.live("drops a session that is replaced by a record with no user", () =>
    Effect.gen(function* () {
      const prefix = `${unique()}:`
      const driver = yield* RedisStore.driver({ url: urls.redis, prefix })
      yield* Effect.gen(function* () {
        yield* SessionStore.create()
        // A scan of the shared server can give empty batches first.
        const [[, anonymous]] = [...(yield* Stream.runCollect(driver.list(undefined)))].flat()
        yield* Effect.replicateEffect(request(undefined, auth.login({ user: "ada" })), 2)
        const [[[id, login]]] = yield* Stream.runCollect(driver.list("ada"))
        const replacement = { text: anonymous.text, expiresAt: Date.now() + 300_000, ttl: 300_000, userId: undefined }
        expect(yield* driver.replace(id, login, replacement)).toBe(true)
        expect((yield* UserSessions.list("ada")).length).toBe(1)
        expect(yield* UserSessions.revokeAll("ada")).toBe(1)
        expect((yield* driver.get(id)).text).toBe(anonymous.text)
      }).pipe(Effect.provide(RedisStore.layer({ secret, url: urls.redis, prefix })))
    })
  )
})
