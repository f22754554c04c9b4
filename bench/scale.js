// How cost grows with the number of sessions, of requests, and a session's size.
import { Effect, Layer } from "effect"
import * as StoreUrl from "../dist/url/StoreUrl.js"
import * as MemoryStore from "../dist/engines/memory/MemoryStore.js"
import { SessionStore } from "../dist/index.js"
import { attach, median, start, stranger } from "./load.js"

const secret = "a secret for the benchmark, and nothing else"

const timed = (effect) =>
  Effect.suspend(() => {
    const began = performance.now()
    return Effect.map(effect, () => (performance.now() - began) * 1000)
  })

/** Median microseconds of a load from a store of 10,000 sessions and from one of 1,000,000, taken in turn. */
export const loadTimes = (store, url) =>
  Effect.gen(function* () {
    const fill = (count) =>
      Effect.gen(function* () {
        // Redis gets a database for each size, since a prefix would share one keyspace.
        const options = {
          secret,
          table: `scale${count}`,
          url: store === "redis" ? `${url}/${count > 10_000 ? 2 : 1}` : url
        }
        const context = yield* Layer.build(
          store === "memory" ? MemoryStore.layer({ capacity: count }) : StoreUrl.layer(options)
        )
        const keys = []
        for (let made = 0; made < count; made += 100) {
          const batch = Effect.replicateEffect(SessionStore.create({ n: made }), 100, {
            concurrency: store === "memory" ? 1 : 20
          })
          keys.push((yield* Effect.provide(batch, context))[0].key)
        }
        return (i) => Effect.provide(timed(Effect.flatten(SessionStore.load(keys[(i * 7919) % keys.length]))), context)
      })
    const loadSmall = yield* fill(10_000)
    const loadLarge = yield* fill(1_000_000)
    const small = []
    const large = []
    for (let i = 0; i < 5000; i++) {
      small.push(yield* loadSmall(i))
      large.push(yield* loadLarge(i))
    }
    return { store, small: median(small), large: median(large) }
  }).pipe(Effect.scoped, Effect.runPromise)

/** Megabytes of live heap after each quarter of a million requests, half reads and half writes. */
export const heapGrowth = async (url) => {
  const server = await start({ name: "effect4", store: "redis", url })
  try {
    const { run } = await attach(server, "seed")
    const heaps = []
    for (const count of [10_000, 125_000, 125_000, 125_000, 125_000]) {
      for (const route of ["read", "write"]) await run(route, (requests) => requests >= count)
      heaps.push((await server.ask("heap")) / 1e6)
    }
    return heaps
  } finally {
    await server.stop()
  }
}

/** The CPU of a whole read and a whole write on Redis, as the session grows tenfold. The sizes take turns. */
export const sizeCosts = async (url) => {
  const servers = []
  try {
    const sizes = []
    for (const items of [3, 58, 608, 6108]) {
      const server = await start({ name: "effect4", store: "redis", url, items })
      servers.push(server)
      const few = Array.from({ length: 64 }, (_, id) => stranger(id))
      const { run } = await attach(server, "seed", few)
      for (const route of ["read", "write"]) await run(route, (_, elapsed) => elapsed >= 1500)
      sizes.push({ run, bytes: await server.ask("bytes"), read: [], write: [] })
    }
    for (let round = 0; round < 5; round++) {
      for (const route of ["read", "write"]) {
        for (const size of sizes) size[route].push(await size.run(route, (_, elapsed) => elapsed >= 300))
      }
    }
    return sizes.map(({ bytes, read, write }) => ({ bytes, read: median(read), write: median(write) }))
  } finally {
    await Promise.all(servers.map((server) => server.stop()))
  }
}
