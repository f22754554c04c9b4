// The cold start: from spawning a server to the response that says its first session is saved.
import { startWire } from "../test/support/wire.ts"
import { attach, checkedGet, median, open, start, stranger } from "./load.js"

const bareOf = { effect4: "bareEffect4", fastify: "bareFastify" }

/** Starts a server and sends it one request. `then` is given the server, and the milliseconds that this took. */
const firstRequest = async (contender, route, then) => {
  const began = performance.now()
  const server = await start(contender)
  try {
    const connection = await open(server.port)
    await checkedGet(connection, route, stranger(0)).finally(connection.close)
    return await then(server, performance.now() - began)
  } finally {
    await server.stop()
  }
}

/** Each reply is held back, so that the commands that do not wait for each other count as one trip. */
const roundTrips = async (contender) => {
  const wire = await startWire(contender.url, 100)
  return firstRequest({ ...contender, url: wire.url }, "seed", wire.roundTrips).finally(wire.stop)
}

const sample = async (contender) => {
  const bare = { ...contender, name: bareOf[contender.name] }
  const framework = await firstRequest(bare, "ignore", (_, millis) => millis)
  return firstRequest(contender, "seed", async (server, total) => {
    const client = await server.ask("clientImport")
    return { total, framework, client, library: total - framework - client }
  })
}

/** The CPU of each request while a new process gives a whole crowd their sessions, before V8 has optimised it. */
const earlyCost = (contender) =>
  firstRequest(contender, "seed", async (server) => {
    const before = await server.ask("cpu")
    const { visitors } = await attach(server, "seed")
    return ((await server.ask("cpu")) - before) / visitors.length
  })

/** Medians over starts that take turns. */
export const coldStarts = async (contenders, rounds) => {
  // The first start creates the table and fills the system's file cache, as an earlier process would have.
  for (const contender of contenders) await sample(contender)
  const samples = contenders.map(() => [])
  for (let round = 0; round < rounds; round++) {
    for (const [index, contender] of contenders.entries()) samples[index].push(await sample(contender))
  }
  const results = []
  for (const [index, contender] of contenders.entries()) {
    const medianOf = (part) => [part, median(samples[index].map((one) => one[part]))]
    const times = Object.fromEntries(Object.keys(samples[index][0]).map(medianOf))
    results.push({ ...contender, ...times, trips: await roundTrips(contender), early: await earlyCost(contender) })
  }
  return results
}
