import { Effect } from "#test/effect"
import { SessionStore, UserSessions } from "effect-session"
import * as Django from "effect-session/Django"
import * as RedisStore from "effect-session/RedisStore"
import { once } from "node:events"
import { createServer } from "node:net"
import { beforeAll, describe, expect, it } from "vitest"
import { slotOf } from "../../../src/engines/redis/connection/cluster.js"
import { has } from "../../support/engines.js"
import { startNode } from "../../support/nodes.js"
import { redisCli, startRedis, until } from "../../support/servers.js"
import { ioClusters, ioSentinels, loadLibraries, nodeClusters, singles, urlsOn } from "./clients.js"
import { clientsOf, inSync, startClusterNode, startRelay, startSentinels, startSmallCluster } from "./servers.js"
import { faults, heals, openStore, owner, refusalOf, secret } from "./store.js"

const ways = { ...singles, "Django's cache": (url, options) => Django.layerCache({ ...options, redis: { url } }) }

/** A test that spends most of its time waiting, so others run beside it. */
const test = (name, body) => it.concurrent(name, ({ onTestFinished }) => body(owner(onTestFinished)))

beforeAll(loadLibraries)

const createMany = (store) => Promise.all(Array.from({ length: 24 }, store.create))

describe.skipIf(!has.redisClients)("one server", () => {
  for (const [way, layer] of Object.entries(ways)) {
    for (const [name, fault] of Object.entries(faults)) {
      test(`${name}: ${way}`, (own) => fault((url) => own(openStore(layer(url, { secret }))), own))
    }
  }

  test("a read on a silent connection is answered through another, within its own deadline", async (own) => {
    const relay = await own(startRelay((await own(startRedis())).port))
    const store = await own(openStore(RedisStore.layer({ secret, url: relay.url })))
    const key = await store.create()
    relay.silence()
    expect(await store.count(key)).toBe(0)
  })

  test("a frozen process serves its next requests after Redis has closed its connection", async (own) => {
    const redis = await own(startRedis("--timeout", "1"))
    const node = await own(startNode({ url: redis.url, secret }))
    const jar = new Map()
    await node.get("/append/a", jar)
    await node.freeze()
    await until(async () => (await clientsOf(redis)) === 0)
    const responses = Promise.all([node.get("/append/b", jar), node.get("/append/new")])
    node.thaw()
    expect((await responses).map(({ status }) => status)).toEqual([200, 200])
    expect((await node.get("/read", jar)).body).toEqual({ log: ["a", "b"] })
  })

  test("a write that was reported as failed before it was sent is not sent once Redis is back", async (own) => {
    const redis = await own(startRedis())
    const store = await own(openStore(RedisStore.layer({ secret, url: redis.url })))
    await redisCli(redis.port, "CLIENT", "KILL", "TYPE", "normal")
    await redis.freeze()
    await store.run(Effect.flip(SessionStore.load("a".repeat(32))))
    expect((await store.run(Effect.flip(SessionStore.create()))).reason).toBe("Timeout")
    redis.thaw()
    await heals(store.create)
    expect(await redisCli(redis.port, "DBSIZE")).toBe("1")
  })

  for (const [way, layer] of Object.entries(urlsOn)) {
    test(`stopping ends, and leaves no connection, while Redis is frozen: ${way}`, async (own) => {
      const redis = await own(startRedis())
      const store = await own(openStore(layer(redis.url, { secret })))
      const key = await store.create()
      await redis.freeze()
      expect((await store.failureToAdd(key)).reason).toBe("Timeout")
      await store.stop()
      redis.thaw()
      await until(async () => (await clientsOf(redis)) === 0)
    })
  }

  test("starting ends when Redis accepts and never answers", async (own) => {
    const redis = await own(startRedis())
    await redis.freeze()
    const layer = RedisStore.layer({ secret, url: redis.url, limits: { timeout: 0.2 } })
    expect(await refusalOf(layer)).toMatchObject({
      reason: "Timeout",
      message: expect.stringMatching(/did not connect/)
    })
  })

  test("stopping waits for a write that Redis has yet to answer", async (own) => {
    const redis = await own(startRedis())
    const relay = await own(startRelay(redis.port))
    const store = await own(openStore(RedisStore.layer({ secret, url: relay.url, limits: { timeout: 60 } })))
    const context = await store.run(Effect.context())
    await redisCli(redis.port, "CLIENT", "PAUSE", "60000", "WRITE")
    relay.requests = ""
    const writing = Effect.runPromise(Effect.provide(SessionStore.create(), context))
    await until(() => relay.requests.includes("SET"))
    const stopping = store.stop()
    await redisCli(redis.port, "CLIENT", "UNPAUSE")
    await Promise.all([writing, stopping])
    expect(await redisCli(redis.port, "DBSIZE")).toBe("1")
  })
})

describe.skipIf(!has.redisClients)("a cluster", () => {
  test("the sessions of a frozen primary are served by the replica that replaces it", async (own) => {
    const cluster = await own(startSmallCluster())
    const open = (layer) => own(openStore(layer(cluster.url, { secret })))
    const stores = await Promise.all(Object.values({ ...urlsOn, ...ioClusters, ...nodeClusters }).map(open))
    const keys = await createMany(stores[0])
    const countAll = (store) => Promise.all(keys.map(store.count))
    for (const store of stores) await countAll(store)
    await cluster.failOver()
    await Promise.all(stores.map((store) => heals(() => countAll(store))))
    for (const store of stores) await Promise.all(keys.map(store.add))
    // The first node in the URL is still frozen.
    expect(await countAll(await open(urlsOn["a URL, on node-redis 6"]))).toEqual(keys.map(() => stores.length))
  })

  test("sessions are followed while their slot moves to another node, and after", async (own) => {
    const { ids, nodes, url } = await own(startSmallCluster())
    const prefix = "{b}:"
    const store = await own(openStore(RedisStore.layer({ secret, url, prefix })))
    const [from, to] = nodes
    const slot = await redisCli(from.port, "CLUSTER", "KEYSLOT", prefix)
    const key = await store.create()
    await redisCli(to.port, "CLUSTER", "SETSLOT", slot, "IMPORTING", ids[0])
    await redisCli(from.port, "CLUSTER", "SETSLOT", slot, "MIGRATING", ids[1])
    await store.add(key)
    const name = await redisCli(from.port, "CLUSTER", "GETKEYSINSLOT", slot, "1")
    expect(await redisCli(from.port, "MIGRATE", "127.0.0.1", String(to.port), name, "0", "5000")).toBe("OK")
    await store.add(key)
    for (const { port } of [to, from]) await redisCli(port, "CLUSTER", "SETSLOT", slot, "NODE", ids[1])
    await store.add(key)
    expect(await store.count(key)).toBe(3)

    for (const name of ["session:0a", "{a}b", "a{}{b}", "a{{b}}c", "a{b}{c}", "a{b", "ключ"]) {
      expect([name, slotOf(name)]).toEqual([name, Number(await redisCli(to.port, "CLUSTER", "KEYSLOT", name))])
    }
  })

  test("a node that has left the cluster is no longer dialled", async (own) => {
    const { ids, nodes, url } = await own(startSmallCluster())
    const [first, second, replica] = nodes
    // The cluster's map names a replica only once that has copied something.
    await redisCli(first.port, "SET", "{b}", "something")
    const names = async ({ port }) => (await redisCli(port, "CLUSTER", "SLOTS")).includes(ids[2])
    await until(async () => (await names(first)) && names(second), "the map to name the replica")
    const store = await own(openStore(RedisStore.layer({ secret, url })))
    await replica.kill()
    for (const { port } of [first, second]) await redisCli(port, "CLUSTER", "FORGET", ids[2])
    let dialled = 0
    const stranger = createServer((socket) => {
      dialled++
      socket.destroy()
    })
    await once(stranger.listen(replica.port, "127.0.0.1"), "listening")
    await own({ stop: () => void stranger.close() })
    // Ending everyone's sessions maps the cluster again, for each of its passes.
    await until(async () => {
      const before = dialled
      await store.run(Effect.replicateEffect(UserSessions.revokeEveryone, 3))
      return dialled === before
    }, "the node to be forgotten")
    expect(dialled).toBeGreaterThan(0)
  })

  test("no cluster's client sends a write again when its reply was lost", async (own) => {
    const node = await own(startClusterNode("--cluster-announce-ip", "127.0.0.1"))
    const relay = await own(startRelay(node.port))
    await redisCli(node.port, "CONFIG", "SET", "cluster-announce-port", String(relay.port))
    await redisCli(node.port, "CLUSTER", "ADDSLOTSRANGE", "0", "16383")
    await until(async () => (await redisCli(node.port, "CLUSTER", "INFO")).includes("state:ok"))
    for (const [way, layer] of Object.entries({ ...urlsOn, ...ioClusters, ...nodeClusters })) {
      const store = await own(openStore(layer(`redis-cluster://127.0.0.1:${relay.port}`, { secret })))
      const key = await store.create()
      await store.add(key)
      relay.requests = ""
      relay.loseReplyTo(/evalsha/i)
      const { reason } = await store.failureToAdd(key)
      const count = await heals(() => store.count(key))
      expect([way, reason, count, relay.requests.match(/evalsha/gi).length]).toEqual([way, "Unavailable", 2, 1])
    }
  })
})

describe.skipIf(!has.redisClients)("Sentinel", () => {
  test("a frozen primary is left for its replica, though the first Sentinel is frozen too", async (own) => {
    const { primary, promote, replica, sentinels, url } = await own(startSentinels())
    const open = (layer) => own(openStore(layer(url, { secret })))
    const stores = await Promise.all(Object.values(urlsOn).map(open))
    const key = await stores[0].create()
    for (const store of stores) await store.count(key)
    await inSync(replica, primary)
    await Promise.all([primary.freeze(), sentinels[0].freeze()])
    await promote()
    for (const store of stores) {
      await heals(() => store.count(key))
      await store.add(key)
    }
    expect(await stores[0].count(key)).toBe(stores.length)
  })

  test("writes move to the new primary while the old one still takes them", async (own) => {
    const { primary, promote, replica, url } = await own(startSentinels())
    // The Sentinels would soon demote the old primary and end its connections, which is not what is tested.
    await redisCli(primary.port, "ACL", "SETUSER", "default", "-slaveof", "-replicaof", "-client|kill")
    const store = await own(openStore(RedisStore.layer({ secret, url })))
    await promote()
    await until(async () => {
      await store.create()
      return (await redisCli(replica.port, "DBSIZE")) !== "0"
    })
  })

  for (const [way, layer] of Object.entries(ioSentinels)) {
    test(`a logout reaches the new primary while the old one still takes writes: ${way}`, async (own) => {
      const { primary, promote, replica, sentinels } = await own(startSentinels())
      await redisCli(primary.port, "ACL", "SETUSER", "default", "-slaveof", "-replicaof", "-client|kill")
      // The Sentinel that promotes is asked first. The other may name the old primary, and then announce the new one before
      // the client has subscribed again. Only the demotion that is turned off above would end that connection.
      const url = `redis-sentinel://${sentinels.map(({ port }) => `127.0.0.1:${port}`).reverse()}/main`
      const store = await own(openStore(layer(url, { secret })))
      const key = await store.create()
      await inSync(replica, primary)
      await promote()
      await until(async () => {
        await store.run(SessionStore.delete(key))
        return (await redisCli(replica.port, "DBSIZE")) === "0"
      }, "the logout to reach the new primary")
    })
  }

  test("an ioredis client follows a failover", async (own) => {
    const { primary, promote, replica, url } = await own(startSentinels())
    const store = await own(openStore(ioSentinels["ioredis 5"](url, { secret })))
    const key = await store.create()
    await inSync(replica, primary)
    await primary.freeze()
    await promote()
    await until(() => store.count(key).then(() => true))
    await store.add(key)
    expect(await store.count(key)).toBe(1)
  })
})
