import { renameSync } from "node:fs"
import { describe, expect, it } from "vitest"
import { ownDatabases } from "../support/databases.js"
import { has, scratch, secret } from "../support/engines.js"
import { checkHistory, owned, rounds } from "../support/history.js"
import { startNode } from "../support/nodes.js"
import { startMemcached, startMysql, startPostgres, startRedis, until } from "../support/servers.js"
import { startWire } from "../support/wire.js"

const durableRedis = () => startRedis("--appendonly", "yes", "--appendfsync", "always")
const single = (start) => async () => {
  const store = await owned(start())
  return { stores: [store], options: { url: store.url } }
}

const setUps = [
  ["PostgreSQL", has.postgres, single(startPostgres)],
  ["Redis with persistence", has.redis, single(durableRedis)],
  [
    "cached SQL",
    has.postgres && has.redis,
    async () => {
      // A cache that persists comes back holding stale entries, which is the hard case.
      const stores = [await owned(startPostgres()), await owned(durableRedis())]
      return { stores, options: { url: stores[0].url, cache: stores[1].url } }
    }
  ],
  [
    "files",
    true,
    async () => {
      const directory = scratch()
      const [away, back] = [
        () => renameSync(directory, `${directory}.away`),
        () => renameSync(`${directory}.away`, directory)
      ]
      return { stores: [{ kill: away, start: back, freeze: away, thaw: back }], options: { url: `file:${directory}` } }
    }
  ]
]

describe("a history of acknowledged writes and logouts holds through faults", () => {
  for (const [name, available, setUp] of setUps) {
    it.skipIf(!available)(name, { timeout: 300_000 * rounds }, async () => {
      const { options, stores } = await setUp()
      const faults = stores.flatMap((store) => [
        [store.kill, store.start],
        [store.freeze, store.thaw]
      ])
      await checkHistory(name, options, faults)
    })
  }
})

const nothing = () => {}

/** Faults that leave connections open and useless. Nothing repairs those, so the store must replace them. */
const wireFaults = (wire) => [
  [wire.silence, nothing],
  [wire.loseReplies, nothing],
  [wire.goStale, nothing],
  [wire.swallow, wire.restore]
]

describe("a history of acknowledged writes and logouts holds while connections go bad", () => {
  const options = { timeout: 240_000 * rounds }

  for (const { name, skip, start } of ownDatabases) {
    it.skipIf(skip)(name, options, async () => {
      const server = await owned(start())
      const wire = await owned(startWire(server.url))
      const failOver = async () => {
        await server.reset()
        await until(async () => (await server.connections()) > 0, "new connections")
        await server.demote()
      }
      await checkHistory(name, { url: wire.url }, [...wireFaults(wire), [failOver, server.promote]])
    })
  }

  it.skipIf(!has.memcached)("memcached", options, async () => {
    const server = await owned(startMemcached())
    const wire = await owned(startWire(server.url))
    await checkHistory("memcached", { url: wire.url }, [...wireFaults(wire), [server.freeze, server.thaw]])
  })
})

describe("a store that hangs, fails, then recovers logs nobody out", () => {
  for (const [name, available, start] of [
    ["PostgreSQL", has.postgres, startPostgres],
    ["MariaDB", has.mysql, startMysql],
    ["Redis", has.redis, durableRedis],
    ["memcached", has.memcached, startMemcached]
  ]) {
    it.skipIf(!available)(name, async () => {
      const [store, jar] = [await owned(start()), new Map()]
      const node = await owned(startNode({ url: store.url, secret, limits: { timeout: 1 } }))
      // On a busy machine, even a healthy store can miss so short a deadline.
      await until(async () => (await node.get("/append/a", jar)).status === 200)
      // Memcached forgets everything when it restarts.
      for (const [inflict, repair] of [
        [store.freeze, store.thaw],
        ...(name === "memcached" ? [] : [[store.kill, store.start]])
      ]) {
        await inflict()
        expect(await node.get("/read", jar)).toMatchObject({ status: 503, cookies: [] })
        expect((await node.get("/waiting", jar)).status).toBe(200)
        await repair()
        expect(
          (await until(async () => [await node.get("/read", jar)].find(({ status }) => status !== 503))).body
        ).toEqual({ log: ["a"] })
      }
    })
  }
})
