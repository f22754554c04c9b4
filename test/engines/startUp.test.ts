// What a store sends before its first request, which a short-lived process pays for every time.
import { ConfigProvider, Layer, major } from "#test/effect"
import { SessionStore } from "effect-session"
import * as SqlStore from "effect-session/SqlStore"
import { join } from "node:path"
import { describe, expect, it } from "vitest"
import { has, scratch, secret, unique, urls } from "../support/engines.js"
import { owned } from "../support/history.js"
import { exec, freePort, startRedis } from "../support/servers.js"
import { clientAt } from "../support/sql.js"
import { refusalOf, started, storeAt } from "../support/stores.js"
import { startWire } from "../support/wire.js"

/** The round trips that `layerAt(url)` takes to start and then save a session. Opening a connection is the first. */
const roundTrips = async (url, layerAt) => {
  const wire = await owned(startWire(url, 100))
  const store = await started(layerAt(wire.url))
  await store.run(SessionStore.create({ n: 1 }))
  return wire.roundTrips()
}

const newTable = async (url) => {
  const table = unique()
  await started(storeAt(url, { table }))
  return table
}

describe("from a cold start to the first write", () => {
  it.skipIf(!has.redis)("Redis takes one round trip for the checks, even with no script cached", async () => {
    const { url } = await owned(startRedis())
    expect([await roundTrips(url, storeAt), await roundTrips(`django+${url}`, storeAt)]).toEqual([3, 3])
  })

  it.skipIf(!has.postgres)("PostgreSQL takes two for the checks, however many columns there are", async () => {
    const columns = { a: { type: "integer", value: () => 1 }, b: { type: "integer", value: () => 2 } }
    const options = { secret, table: unique(), columns }
    const layerAt = (url) => Layer.provide(SqlStore.layer(options), clientAt(url))
    await started(layerAt(urls.postgres))
    const table = await newTable(urls.postgres)
    // Effect 3's client sends a `SELECT 1` of its own. From a URL, one is sent on both versions.
    expect([
      await roundTrips(urls.postgres, layerAt),
      await roundTrips(urls.postgres, (url) => storeAt(url, { table }))
    ]).toEqual([major === 3 ? 5 : 4, 5])
  })

  it.skipIf(!has.memcached)("memcached reads while it tries the writes", async () => {
    expect(await roundTrips(urls.memcached, storeAt)).toBe(5)
  })
})

describe("with checkAtStart off", () => {
  for (const name of ["postgres", "mysql", "redis", "memcached"]) {
    it.skipIf(!has[name])(`${name} is not connected to until a session is used`, async () => {
      const table = await newTable(urls[name])
      const wire = await owned(startWire(urls[name]))
      const store = await started(storeAt(wire.url, { table, checkAtStart: false }))
      expect(wire.accepted()).toBe(0)
      const { key } = await store.run(SessionStore.create({ n: 1 }))
      expect(await store.run(SessionStore.exists(key))).toBe(true)
      expect(wire.accepted()).toBe(1)
    })
  }

  it.skipIf(!has.postgres || !has.redis)("neither is a cache, ours or Django's", async () => {
    const [database, cache] = [await owned(startWire(urls.postgres)), await owned(startWire(urls.redis))]
    for (const url of [database.url, `django+${database.url}`]) {
      await started(storeAt(url, { cache: cache.url, checkAtStart: false }))
    }
    expect([database.accepted(), cache.accepted()]).toEqual([0, 0])
  })

  it.skipIf(!has.postgres)("a wrong set-up is named by the first call, and no table is made", async () => {
    const failureAt = async (url) =>
      (await started(storeAt(url, { checkAtStart: false }))).failure(SessionStore.create())
    expect(await failureAt(urls.postgres)).toMatchObject({
      _tag: "SessionStoreError",
      message: expect.stringMatching(/The table is missing.*migrate/)
    })
    expect((await failureAt(`postgres://app@127.0.0.1:${await freePort()}/app`)).message).toMatch(/Nothing listens/)
  })

  it("is read from the variable, which the command's own check overrules", async () => {
    const url = `file:${join(scratch(), "missing")}`
    const env = { SESSION_SECRET: secret, SESSION_ENGINE: url, SESSION_CHECK_AT_START: "false" }
    expect(await refusalOf(storeAt(url))).toMatch(/no file can be written/)
    await started(Layer.provide(storeAt(url), ConfigProvider.layer(ConfigProvider.fromEnvRecord(env))))
    await expect(exec(process.execPath, ["dist/cli/bin.js", "check"], { env })).rejects.toMatchObject({
      stdout: expect.stringMatching(/connect.*no file can be written/s)
    })
  })
})
