// The side-by-side comparison: the CPU of a whole request, and its round trips to the store.
import pg from "pg"
import { createClient } from "redis"
import { attach, checkedGet, measure, open, start } from "./load.js"

/** The server whose route without sessions is the baseline for each contender. */
export const bareOf = {
  effect4: "effect4",
  effect3: "effect3",
  release1: "effect3",
  fastify: "fastify",
  express: "express"
}

const routesOf = ({ name, store }) => {
  if (store === "none") return ["ignore"]
  return name === "effect4" ? ["ignore", "read", "write", "user"] : ["ignore", "read", "write"]
}

// Commands or statements, as the store sees them, for 100 requests made one at a time.
const counters = {
  redis: async (url, during) => {
    const [monitor, marker] = await Promise.all([createClient({ url }).connect(), createClient({ url }).connect()])
    let count = 0
    let finish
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

const withServers = async (contenders, use) => {
  const running = []
  try {
    for (const contender of contenders) running.push({ ...contender, server: await start(contender) })
    return await use(running)
  } finally {
    await Promise.all(running.map(({ server }) => server.stop()))
  }
}

/** A cell is one route of one server, with the crowd that visits it. */
const cellsOf = async (running) => {
  const cells = []
  for (const one of running) {
    const visitors = await attach(one.server, one.store === "none" ? undefined : "seed")
    for (const route of routesOf(one)) {
      const cell = { ...one, ...(route === "user" ? await attach(one.server, "login") : visitors), route }
      // V8 is still optimising after a few thousand requests.
      await cell.run(route, (requests, elapsed) => requests >= 20_000 || elapsed > 2000)
      cells.push(cell)
    }
  }
  return cells
}

/**
 * Measures the contenders on each store in short rounds. Each round visits every cell, the bare routes included, so
 * samples of one round can be compared whatever the machine's speed was then.
 */
export const compare = (bare, byStore, rounds) =>
  withServers(bare, async (running) => {
    const bareCells = await cellsOf(running)
    const results = []
    for (const [store, contenders] of Object.entries(byStore)) {
      await withServers(contenders, async (running) => {
        const cells = [...bareCells, ...(await cellsOf(running))].map((cell) => ({ ...cell, samples: [] }))
        // Cells that will be compared are measured close together.
        cells.sort((a, b) => a.route.localeCompare(b.route))
        for (let round = 0; round < rounds; round++) {
          process.stderr.write(`${store}: round ${round + 1} of ${rounds}\n`)
          for (const cell of round % 2 === 0 ? cells : cells.toReversed()) cell.samples.push(await measure(cell))
        }
        for (const cell of cells) {
          const { name, route, samples } = cell
          const isBare = cell.store === "none"
          results.push({ store, name, route: isBare ? "bare" : route, samples, trips: await roundTrips(cell, route) })
        }
      })
    }
    return results
  })
