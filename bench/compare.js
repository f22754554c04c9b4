// The side-by-side comparison: the CPU of a whole request, and its round trips to the store.
import pg from "pg"
import { createClient } from "redis"
import { attach, checkedGet, measure, open, start } from "./load.js"

const all = ["ignore", "read", "write"]

const libraries = { effect4: all, fastify: all, effect3: all, express: all }

/** For each store, the routes of each server. */
export const plan = {
  redis: {
    ...libraries,
    floor: ["read", "write"],
    encrypted: ["read", "write"],
    moved: ["read", "write"],
    throttled: ["attempt", "countedAttempt"]
  },
  postgres: { ...libraries, users: ["user"], betterAuth: ["user"] },
  memory: { effect4: all, fastify: all },
  cookie: { effect4: all, fastify: all, express: all }
}

/** What is only in the chart, and in no ratio, is measured in every fifth round. That keeps a run under ten minutes. */
const isDue = ({ name, url }, round) => round % 5 === 0 || (url !== undefined && !["effect3", "express"].includes(name))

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
      "SELECT coalesce(sum(calls), 0) AS n FROM pg_stat_statements WHERE query !~ 'pg_stat_statements'"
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

/** Gives a crowd the sessions that a server's routes need. */
const crowdOf = async (one) => {
  if (one.name !== "moved") return attach(one.server, one.routes.includes("user") ? "login" : "seed")
  // These sessions are made in the old store, and their first write moves them.
  const { visitors } = await withServers([{ ...one, name: "unmoved" }], ([{ server }]) => attach(server, "seed"))
  return attach(one.server, "write", visitors)
}

/** A cell is one route of one server, with the crowd that visits it. */
const cellsOf = async (running) => {
  const cells = []
  for (const one of running) {
    const { run, visitors } = await crowdOf(one)
    for (const route of one.routes) {
      // V8 is still optimising after a few thousand requests.
      await run(route, (requests, elapsed) => requests >= 20_000 || elapsed > 3000)
      cells.push({ ...one, route, run, visitors, samples: [] })
    }
  }
  return cells
}

/** Measures one store's contenders in rounds, so that samples of one round can be compared however fast the machine was. */
export const compare = (contenders, rounds) =>
  withServers(contenders, async (running) => {
    // Cells that will be compared are measured close together.
    const cells = (await cellsOf(running)).sort((a, b) => a.route.localeCompare(b.route))
    for (let round = 0; round < rounds; round++) {
      process.stderr.write(`${contenders[0].store}: round ${round + 1} of ${rounds}\n`)
      const due = cells.filter((cell) => isDue(cell, round))
      for (const cell of round % 2 === 0 ? due : due.toReversed()) cell.samples.push(await measure(cell))
    }
    const results = []
    for (const cell of cells) {
      const { name, route, samples, store } = cell
      results.push({ store, name, route, samples, trips: await roundTrips(cell, route) })
    }
    return results
  })
