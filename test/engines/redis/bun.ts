// Run by Bun, with the URL of a Redis. Prints the result of each check on Bun's own client, as JSON.
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import * as Django from "effect-session/Django"
import * as RedisStore from "effect-session/RedisStore"
import * as Testing from "effect-session/Testing"
import assert from "node:assert/strict"
import { randomUUID } from "node:crypto"
import { faults, openStore, owner, secret } from "./store.js"

const withClient = (url, layer) => {
  const client = new globalThis.Bun.RedisClient(url)
  return Layer.provide(layer(client), Layer.effectDiscard(Effect.addFinalizer(() => Effect.sync(() => client.close()))))
}
const storeAt = (url, options) => withClient(url, (client) => RedisStore.layer({ ...options, client }))

const results = []
const check = async (name, body) => {
  const stops = []
  const error = await body(owner((stop) => stops.unshift(stop))).then(() => undefined, String)
  for (const stop of stops) await stop()
  results.push({ name, error })
}

const url = process.argv[2]
const shared = RedisStore.layer({ client: new globalThis.Bun.RedisClient(url), prefix: `${randomUUID()}:` })
for (const { name, test } of Testing.conformance(shared, { users: true })) {
  await check(name, () => Effect.runPromise(test))
}
await Promise.all(
  Object.entries(faults).map(([name, fault]) =>
    check(name, (own) => fault((url) => own(openStore(storeAt(url, { secret }))), own))
  )
)
await check("Django's binary entries", async (own) => {
  const store = await own(openStore(withClient(url, (client) => Django.layerCache({ secret, redis: { client } }))))
  const key = await store.create()
  await store.add(key)
  assert.equal(await store.count(key), 1)
})
console.log(JSON.stringify(results))
