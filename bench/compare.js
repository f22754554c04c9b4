// The side-by-side comparison: CPU, throughput, latency and round trips.
import pg from "pg"
import { createClient } from "redis"
import { attach, checkedGet, measure, open, start } from "./load.js"

export const routes = ["ignore", "read", "write"]

const libraries = {
  effect: { server: "effect-session", cookie: "effect-session" },
  fastify: { server: "@fastify/session", cookie: "@fastify/secure-session" },
  express: { server: "express-session", cookie: "iron-session" }
}

/** Every framework with every store; `none` is its bare route. */
export const contenders = (stores, urls) =>
  stores.flatMap((store) =>
    Object.entries(libraries).map(([framework, names]) => ({
      framework,
      store,
      url: urls[store],
      library: names[store] ?? names.server
    }))
  )

// Commands or statements, as the store sees them, for 100 requests made one at a time.
const counters = {
  redis: async (url, during) => {
    const [monitor, marker] = await Promise.all([createClient({ url }).connect(), createClient({ url }).connect()])
    let [count, finish] = [0, undefined]
    const seen = new Promise((resolve) => (finish = resolve))
    await monitor.monitor((line) => (line.includes('"ECHO"') ? finish() : (count += line.includes(" lua]") ? 0 : 1)))
    await during()
    await Promise.all([marker.echo("end"), seen])
    for (const client of [monitor, marker]) client.destroy()
    return count
  },
  postgres: async (url, during) => {
    const client = new pg.Client(url)
    await client.connect()
    await client.query("CREATE EXTENSION IF NOT EXISTS pg_stat_statements; SELECT pg_stat_statements_reset()")
    await during()
    const { rows } = await client.query(
      "SELECT coalesce(sum(calls), 0) AS n FROM pg_stat_statements WHERE query ~ 'session'"
    )
    await client.end()
    return Number(rows[0].n)
  }
}

const roundTrips = async ({ server, store, url, visitors }, route) => {
  if (!(store in counters)) return undefined
  const connection = await open(server.port)
  const count = await counters[store](url, async () => {
    for (const visitor of visitors.slice(0, 100)) await checkedGet(connection, route, visitor)
  })
  connection.close()
  return count / 100
}

/** Measures every route of every contender in short interleaved rounds, between two runs of its bare route. */
export const compare = async (list, rounds) => {
  const running = []
  try {
    for (const contender of list) {
      const server = await start(contender)
      running.push({ ...contender, server })
      Object.assign(running.at(-1), await attach(server, contender.store !== "none"))
    }
    const cellsOf = (one) =>
      (one.store === "none" ? ["ignore"] : routes).map((route) => ({ ...one, route, samples: [] }))
    const cells = running.flatMap(cellsOf)
    for (const cell of cells) await cell.run(cell.route, (requests, elapsed) => requests >= 12_000 || elapsed > 5000)
    for (let round = 0; round < rounds; round++) {
      process.stderr.write(`round ${round + 1} of ${rounds}\n`)
      for (const one of running.filter(({ store }) => store !== "none")) {
        const bare = cells.find(({ framework, store }) => store === "none" && framework === one.framework)
        const own = cells.filter(({ server }) => server === one.server)
        // Each route takes its turn at being first, and the baseline is taken on both sides of them.
        const [before, samples] = [await measure(bare), new Map()]
        for (const cell of own.map((_, i) => own[(i + round) % own.length])) samples.set(cell, await measure(cell))
        const after = await measure(bare)
        bare.samples.push(before, after)
        for (const [cell, sample] of samples)
          cell.samples.push({ ...sample, added: sample.cpu - (before.cpu + after.cpu) / 2 })
      }
    }
    for (const cell of cells) cell.trips = await roundTrips(cell, cell.route)
    return cells.map(({ framework, library, route, samples, store, trips }) => ({
      framework,
      library,
      store,
      route,
      trips,
      samples
    }))
  } finally {
    await Promise.all(running.map(({ server }) => server.stop()))
  }
}
