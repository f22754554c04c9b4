// What a store sends before its first request, which a short-lived process pays for every time.
import { Layer, major } from "#test/effect"
import { SessionStore } from "effect-session"
import * as SqlStore from "effect-session/SqlStore"
import { describe, expect, it } from "vitest"
import { has, secret, unique, urls } from "../support/engines.js"
import { owned } from "../support/history.js"
import { startRedis } from "../support/servers.js"
import { clientAt } from "../support/sql.js"
import { started, storeAt } from "../support/stores.js"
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
