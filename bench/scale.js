// How cost grows with the number of sessions, of requests, and a session's size.
import { Effect, Layer } from "effect"
import * as StoreUrl from "../dist/url/StoreUrl.js"
import * as MemoryStore from "../dist/engines/memory/MemoryStore.js"
import { Session, SessionStore } from "../dist/index.js"
import { attach, median, start } from "./load.js"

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

/** Microseconds to load and save a session, and kilobytes of heap that a loaded one holds, as it grows tenfold. */
export const sizeCosts = () =>
  Effect.forEach([6, 60, 600, 6000], (items) =>
    Effect.gen(function* () {
      const data = {
        cart: Array.from({ length: items }, (_, i) => ({
          sku: `TEA-${i.toString(36).padStart(10, "X")}`,
          quantity: 1,
          cents: 1000 + i
        }))
      }
      const { key } = yield* SessionStore.create(data)
      const load = Effect.flatten(SessionStore.load(key))
      const times = yield* Effect.replicateEffect(
        timed(Effect.flatMap(load, (session) => SessionStore.save(Session.set(session, "n", 1)))),
        Math.max(100, 30_000 / items)
      )
      const heap = () => (globalThis.gc(), process.memoryUsage().heapUsed)
      const before = heap()
      const held = yield* Effect.replicateEffect(load, Math.max(50, 30_000 / items))
      return {
        bytes: JSON.stringify(data).length,
        micros: median(times),
        kilobytes: (heap() - before) / held.length / 1000
      }
    })
  ).pipe(Effect.provide(MemoryStore.layer()), Effect.runPromise)
