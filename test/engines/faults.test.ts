import { FastCheck as fc } from "#test/effect"
import { renameSync } from "node:fs"
import { describe, expect, it, onTestFinished } from "vitest"
import { has, scratch, secret } from "../support/engines.js"
import { startNode } from "../support/nodes.js"
import { startMemcached, startMysql, startPostgres, startRedis, until } from "../support/servers.js"

const [seed, rounds] = [Number(process.env.SEED ?? 1), Number(process.env.ROUNDS ?? 1)]

const owned = async (starting) => {
  const server = await starting
  onTestFinished(server.stop)
  return server
}
const durableRedis = () => startRedis("--appendonly", "yes", "--appendfsync", "always")
const single = (start) => async () => {
  const store = await owned(start())
  return { stores: [store], options: { url: store.url } }
}

const setUps = [
  ["PostgreSQL", has.postgres, single(() => startPostgres([]))],
  ["Redis with persistence", has.redis, single(durableRedis)],
  [
    "cached SQL",
    has.postgres && has.redis,
    async () => {
      // A cache that persists comes back holding stale entries, which is the hard case.
      const stores = [await owned(startPostgres([])), await owned(durableRedis())]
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
    it.skipIf(!available)(name, { timeout: 120_000 * rounds }, async () => {
      const { options, stores } = await setUp()
      const start = () => owned(startNode({ ...options, secret, limits: { timeout: 1 } }))
      const nodes = await Promise.all([start(), start()])
      const dice = fc.sample(fc.noBias(fc.nat(999)), { seed, numRuns: 10_000 })
      let rolls = 0
      const roll = (sides) => dice[rolls++ % dice.length] % sides
      const send = (path, jar) => nodes[roll(2)].get(path, new Map(jar)).catch(() => ({ status: "no reply" }))

      const [sessions, slots, statuses] = [[], [], new Map()]
      let [running, sent] = [true, 0]
      const step = async (slot) => {
        const [session, id] = [slots[slot], `w${sent++}`]
        if (session === undefined) {
          const { cookies = [], status } = await send(`/append/${id}`)
          const jar = new Map(cookies.map(({ name, value }) => [name, value]))
          if (status === 200) sessions.push((slots[slot] = { jar, acknowledged: [id], unsure: [] }))
          return status
        }
        if (roll(25) === 0) {
          slots[slot] = undefined
          session.logout = "unsure"
          const { status } = await send("/logout", session.jar)
          if (status === 200) session.logout = "acknowledged"
          return status
        }
        const { status } = await send(`/append/${id}`, session.jar)
        session[status === 200 ? "acknowledged" : "unsure"].push(id)
        return status
      }
      const workers = Array.from({ length: 12 }, async (_, worker) => {
        while (running && sent < 200_000 * rounds) {
          const status = await step(worker % 4)
          statuses.set(status, (statuses.get(status) ?? 0) + 1)
        }
      })
      const successes = () => statuses.get(200) ?? 0
      const answered = () => [...statuses.values()].reduce((a, b) => a + b, 0)
      const further = (count, by, from = count()) => until(() => count() >= from + by, "more requests")

      const faults = [
        ...stores.flatMap((store) => [
          [store.kill, store.start],
          [store.freeze, store.thaw]
        ]),
        ...nodes.map((node) => [node.kill, node.start])
      ]
      try {
        for (let round = 0; round < rounds; round++) {
          for (const [inflict, repair] of fc.sample(fc.shuffledSubarray(faults, { minLength: faults.length }), {
            seed: seed + round,
            numRuns: 1
          })[0]) {
            await further(successes, 100)
            await inflict()
            await further(answered, 24)
            await repair()
          }
        }
        await further(successes, 100)
      } finally {
        running = false
        await Promise.all(workers)
      }

      expect([...statuses.keys()].filter((status) => ![200, 400, 503, "no reply"].includes(status))).toEqual([])
      expect([
        statuses.has(503),
        statuses.has("no reply"),
        sessions.some(({ logout }) => logout === "acknowledged")
      ]).toEqual([true, true, true])
      for (const { acknowledged, jar, logout, unsure } of sessions) {
        const { log } = (await until(async () => [await send("/read", jar)].find(({ status }) => status === 200))).body
        if (logout === "acknowledged") expect(log, "a logout was undone").toBe(undefined)
        if (logout !== undefined && log === undefined) continue
        expect(new Set(log).size, "a write was applied twice").toBe(log.length)
        // Once a logout is under way, a write may rightly have started a new session instead.
        if (logout === undefined)
          expect(
            acknowledged.filter((id) => !log.includes(id)),
            "a write was lost"
          ).toEqual([])
        expect(
          log.filter((id) => !acknowledged.includes(id) && !unsure.includes(id)),
          "a write was invented"
        ).toEqual([])
      }
      console.log(name, `seed ${seed}:`, sessions.length, "sessions,", statuses)
    })
  }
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
      await node.get("/append/a", jar)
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
