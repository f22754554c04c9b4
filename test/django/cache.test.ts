// A logout here evicts Django's cached copy only if the store has Django's keys, so start-up looks for them.
import { Effect, Layer } from "#test/effect"
import { SessionStore } from "effect-session"
import * as Django from "effect-session/Django"
import { createClient } from "redis"
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest"
import { reveal } from "../../src/settings/reading.js"
import { has, secret, sqliteUrl } from "../support/engines.js"
import { redisCli, startRedis } from "../support/servers.js"
import { clientAt } from "../support/sql.js"
import { started, storeAt } from "../support/stores.js"

describe.skipIf(!has.redis || !has.sqlite)("layerCachedDb at start-up", () => {
  const place = "django.contrib.sessions.cached_db"
  let redis, url
  beforeAll(async () => {
    redis = await startRedis()
    url = sqliteUrl()
    await Effect.runPromise(Effect.provide(Effect.void, storeAt(url, { table: "django_session" })))
    const inTable = Layer.provide(Django.layerDb({ secret }), clientAt(url))
    const { key } = await Effect.runPromise(Effect.provide(SessionStore.create(), inTable))
    await redisCli(redis.port, "-n", "1", "SET", `shop:2:${place}${reveal(key)}`, "a pickle")
    await redisCli(redis.port, "-n", "1", "SET", `another-site:1:${place}${"k".repeat(32)}`, "a pickle")
  })
  afterAll(() => redis?.stop())

  const logsOf = async (options) =>
    (await started(Layer.provide(Django.layerCachedDb({ secret, ...options }), clientAt(url)))).logs

  it("logs where Django's entries for this table really are, and not another site's", async () => {
    expect(await logsOf({ redis: { url: redis.url } })).toEqual([
      expect.stringMatching(
        /logout here will not hold.*database 1, and set keyPrefix.*shop.*, and set keyVersion to 2\."$/
      )
    ])
  })

  it("does so through the application's client, whose database it leaves alone", async () => {
    const client = await createClient({ url: `${redis.url}/1` }).connect()
    onTestFinished(() => client.destroy())
    await redisCli(redis.port, "-n", "2", "SET", "other", "data")
    expect(await logsOf({ redis: { client }, keyVersion: 2 })).toEqual([
      expect.stringMatching(/mend that, set keyPrefix.*shop\W+$/)
    ])
    expect(await client.dbSize()).toBe(2)
  })

  it("is silent once that is cured", async () => {
    expect(await logsOf({ redis: { url: `${redis.url}/1` }, keyPrefix: "shop", keyVersion: 2 })).toEqual([])
  })
})
