// npm run bench -- [--parts compare,cold,races,growth,loads,profile] [--stores memory,redis] [--only effect4,fastify]
//                  [--rounds 9] [--node path/to/node] [--functions] [--write]
import { execFileSync } from "node:child_process"
import { readFileSync, writeFileSync } from "node:fs"
import { availableParallelism, cpus } from "node:os"
import { parseArgs } from "node:util"
import { startPostgres, startRedis } from "../test/support/servers.ts"
import { coldStarts } from "./cold.js"
import { compare, plan } from "./compare.js"
import { profile } from "./profile.js"
import { race } from "./races.js"
import * as report from "./report.js"
import { heapGrowth, loadTimes, sizeCosts } from "./scale.js"

const { values: options } = parseArgs({
  options: {
    parts: { type: "string", default: "compare,cold,races" },
    stores: { type: "string", default: "redis,postgres,memory,cookie" },
    only: { type: "string" },
    rounds: { type: "string", default: "9" },
    node: { type: "string" },
    functions: { type: "boolean" },
    write: { type: "boolean" }
  }
})
const parts = options.parts.split(",")
const stores = options.stores.split(",")
const rounds = Number(options.rounds)
const docs = new URL("../docs/", import.meta.url)

/** Prints some text. With `--write`, it also takes the place of the block of the page that starts with the same words. */
const publish = (text) => {
  console.log(`\n${text}`)
  if (!options.write) return
  const page = new URL("performance.md", docs)
  const startOf = (block) => (block.startsWith("|") ? block.split(/ *\| */, 4) : block.split(" ", 2)).join()
  const blocks = readFileSync(page, "utf8").split("\n\n")
  writeFileSync(page, blocks.map((block) => (startOf(block) === startOf(text) ? text : block)).join("\n\n"))
}
const inTurn = async (items, f) => {
  const results = []
  for (const item of items) results.push(await f(item))
  return results
}

const redis = await startRedis()
const postgres = await startPostgres(["fsync=off", "shared_preload_libraries=pg_stat_statements"])
const urls = { redis: redis.url, postgres: postgres.url }

const contender = (name, store) => ({ name, store, url: urls[store], node: options.node, routes: plan[store]?.[name] })
const chosen = (names) => names.filter((name) => options.only?.split(",").includes(name) ?? true)

/** Some of the servers, on each store that processes can share. */
const onShared = (...names) =>
  stores.filter((store) => store in urls).flatMap((store) => chosen(names).map((name) => contender(name, store)))

const runComparison = async () => {
  const on = (store) => chosen(Object.keys(plan[store])).map((name) => contender(name, store))
  const cells = (await inTurn(stores, (store) => compare(on(store), rounds))).flat()
  const version = execFileSync(options.node ?? process.execPath, ["--version"], { encoding: "utf8" }).trim()
  publish(
    `Measured on ${availableParallelism()} cores of ${cpus()[0].model}, with Node ${version}, in ${rounds} rounds.`
  )
  publish(report.comparison(cells))
  publish(report.ratios(cells))
  publish(report.extras(cells))
  if (options.write) writeFileSync(new URL("performance.svg", docs), report.chart(cells))
}

const runCold = async () =>
  publish(report.cold(await coldStarts(onShared("effect4", "fastify"), Math.ceil(rounds * 0.6))))

const runRaces = async () => publish(report.races(await inTurn(onShared("effect4", "fastify", "express"), race)))

const runProfile = async () => {
  const own = (store) => ["read", "write"].map((route) => [contender("effect4", store), route])
  const cases = [[contender("bareEffect4"), "ignore"], ...stores.flatMap(own)]
  const results = await inTurn(cases, ([contender, route]) => profile(contender, route))
  publish(report.profiles(results))
  for (const { functions, name } of options.functions ? results.slice(1) : []) {
    const added = Object.entries(functions).map(([where, micros]) => [
      micros - (results[0].functions[where] ?? 0),
      where
    ])
    console.log(`\n${name}, over the bare route:`)
    for (const [micros, where] of added.sort(([a], [b]) => b - a).slice(0, 30)) {
      console.log(micros.toFixed(1).padStart(6), where)
    }
  }
}

const runGrowth = async () => {
  publish(report.sizes(await sizeCosts(urls.redis)))
  publish(report.heap(await heapGrowth(urls.redis)))
}

const runLoads = async () => {
  const onServer = stores.filter((store) => store !== "cookie")
  publish(report.loads(await inTurn(onServer, (store) => loadTimes(store, urls[store]))))
}

const runs = {
  compare: runComparison,
  cold: runCold,
  races: runRaces,
  growth: runGrowth,
  loads: runLoads,
  profile: runProfile
}

try {
  for (const part of parts) await runs[part]()
} finally {
  await Promise.all([redis.stop(), postgres.stop()])
}
