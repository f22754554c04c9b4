// What every server under test has in common. Each runs in its own process and is driven over IPC.
import { Session } from "node:inspector/promises"

export const { items = 3, name, store, url } = JSON.parse(process.argv[2])

export const secret = "a secret for the benchmark, and nothing else"
export const twoWeeks = 1_209_600

/** 300 bytes as JSON, with a cart of three items. */
export const sample = (id) => ({
  user: { id, name: "Ada Lovelace", email: "ada.lovelace@example.com", locale: "en-GB", roles: ["reader", "editor"] },
  cart: Array.from({ length: items }, (_, i) => ({
    sku: `TEA-${(i * 2_654_435_761).toString(36).padStart(9, "0").toUpperCase()}`,
    quantity: 1 + (i % 3),
    cents: 1000 + ((i * 7919) % 9000)
  })),
  count: 0
})

/** A password hash of the usual length. */
export const hashFor = (id) => `scrypt$16384$${id.padStart(22, "s")}$8$5$${"h".repeat(88)}`

let clientImport = 0

/** Imports the store's client ahead of the library that uses it, so that its part in a cold start is known. */
export const importClient = async (imports) => {
  const began = performance.now()
  await imports[store]?.()
  clientImport = performance.now() - began
}

const waiting = []

/** Holds a request until the driver says `release`. */
export const hold = () => new Promise((resolve) => waiting.push(resolve))

/** The routes, for the peers whose session is a mutable object. */
export const routes = {
  ignore: () => "ok",
  read: (session) => String(session.user.id),
  write: (session) => String(++session.count),
  seed: (session, id) => (Object.assign(session, sample(Number(id))), "ok"),
  race: async (session, name) => {
    await hold()
    session[`name${name}`] = true
    return String(++session.count)
  },
  dump: (session) =>
    JSON.stringify({
      count: session.count,
      names: Object.keys(session).filter((name) => name.startsWith("name")).length
    })
}

/** Tells the driver the port, then answers its questions. */
export const ready = (port, more = {}) => {
  const inspector = new Session()
  const answers = {
    profile: async () => {
      inspector.connect()
      await inspector.post("Profiler.enable")
      return inspector.post("Profiler.start")
    },
    profiled: async () => {
      const { profile } = await inspector.post("Profiler.stop")
      inspector.disconnect()
      return profile
    },
    cpu: () => process.cpuUsage().user + process.cpuUsage().system,
    bytes: () => JSON.stringify(sample(0)).length,
    clientImport: () => clientImport,
    heap: () => (globalThis.gc(), process.memoryUsage().heapUsed),
    waiting: () => waiting.length,
    release: () => waiting.splice(0).map((resolve) => resolve()).length,
    exit: () => process.exit(),
    ...more
  }
  process.on("message", async (question) => process.send(await answers[question]()))
  process.on("disconnect", () => process.exit())
  process.send(port)
}

/** The store for express-session or @fastify/session; `undefined` is their own memory store. */
export const connectStore = async (library) => {
  await importClient({ redis: () => import("redis"), postgres: () => import("pg") })
  if (store === "redis") {
    const { RedisStore } = await import("connect-redis")
    const { createClient } = await import("redis")
    return new RedisStore({ client: await createClient({ url }).connect() })
  }
  if (store !== "postgres") return undefined
  const PgStore = (await import("connect-pg-simple")).default(library)
  return new PgStore({ conString: url, createTableIfMissing: true })
}
