// What every server under test has in common. Each runs in its own process and is driven over IPC.
import { Session } from "node:inspector/promises"

export const { release1, store, url } = JSON.parse(process.argv[2])

export const secret = "a secret for the benchmark, and nothing else"
export const twoWeeks = 1_209_600

/** 300 bytes as JSON. */
export const sample = (id) => ({
  user: { id, name: "Ada Lovelace", email: "ada.lovelace@example.com", locale: "en-GB", roles: ["reader", "editor"] },
  cart: [
    { sku: "TEA-SENCHA-100", quantity: 2, cents: 1250 },
    { sku: "TEA-ASSAM-250", quantity: 1, cents: 1890 },
    { sku: "POT-IRON-600", quantity: 1, cents: 5400 }
  ],
  count: 0
})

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
  if (store === "redis") {
    const { RedisStore } = await import("connect-redis")
    const { createClient } = await import("redis")
    return new RedisStore({ client: await createClient({ url }).connect() })
  }
  if (store !== "postgres") return undefined
  const PgStore = (await import("connect-pg-simple")).default(library)
  return new PgStore({ conString: url, createTableIfMissing: true })
}
