// npm run bench -- [--parts compare,races,scale,profile] [--stores memory,redis] [--only effect4,fastify]
//                  [--rounds 17] [--node path/to/node] [--functions] [--write]
import { execFileSync } from "node:child_process"
import { mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs"
import { availableParallelism, cpus, tmpdir } from "node:os"
import { join, resolve } from "node:path"
import { parseArgs } from "node:util"
import { startPostgres, startRedis } from "../test/support/servers.ts"
import { bareOf, compare } from "./compare.js"
import { profile } from "./profile.js"
import { race } from "./races.js"
import * as report from "./report.js"
import { heapGrowth, loadTimes, sizeCosts } from "./scale.js"

const { values: options } = parseArgs({
  options: {
    parts: { type: "string", default: "compare,races" },
    stores: { type: "string", default: "redis,postgres,memory,cookie" },
    only: { type: "string", default: "effect4,floor,fastify,effect3,release1,express" },
    rounds: { type: "string", default: "17" },
    node: { type: "string" },
    functions: { type: "boolean" },
    write: { type: "boolean" }
  }
})
const parts = options.parts.split(",")
const stores = options.stores.split(",")
const names = options.only.split(",")
const docs = new URL("../docs/", import.meta.url)

const publish = (section, text) => {
  console.log(`\n${text}`)
  if (!options.write) return
  const page = new URL("performance.md", docs)
  const between = new RegExp(`(?<=<!-- ${section} -->)[^]*(?=<!-- /${section} -->)`)
  writeFileSync(page, readFileSync(page, "utf8").replace(between, `\n\n${text}\n\n`))
}
const inTurn = async (items, f) => {
  const results = []
  for (const item of items) results.push(await f(item))
  return results
}

const release1 = mkdtempSync(join(tmpdir(), "release-1-"))
execFileSync("tar", ["-xzf", "test/release/release-1.tar.gz", "-C", release1])
symlinkSync(resolve("node_modules"), join(release1, "node_modules"))
const redis = await startRedis()
const postgres = await startPostgres(["fsync=off", "shared_preload_libraries=pg_stat_statements"])
const urls = { redis: redis.url, postgres: postgres.url }

const contender = (name, store) => ({
  name,
  store,
  url: urls[store],
  node: options.node,
  release1: name === "release1" ? release1 : undefined
})

const runComparison = async () => {
  const bare = [...new Set(names.flatMap((name) => bareOf[name] ?? []))].map((name) => contender(name, "none"))
  const on = (store) =>
    names.filter((name) => name !== "floor" || store !== "postgres").map((name) => contender(name, store))
  const cells = await compare(
    bare,
    Object.fromEntries(stores.map((store) => [store, on(store)])),
    Number(options.rounds)
  )
  const version = execFileSync(options.node ?? process.execPath, ["--version"], { encoding: "utf8" }).trim()
  publish(
    "machine",
    `${availableParallelism()} cores of ${cpus()[0].model}, Node ${version}, ${options.rounds} rounds.`
  )
  publish("ratios", report.ratios(cells))
  publish("added", report.added(cells))
  publish("comparison", report.comparison(cells))
  if (options.write) writeFileSync(new URL("performance.svg", docs), report.chart(cells))
}

const runRaces = async () => {
  const shared = stores.filter((store) => store in urls)
  const racers = shared.flatMap((store) => ["effect4", "fastify", "express"].map((name) => contender(name, store)))
  publish("races", report.races(await inTurn(racers, race)))
}

const runProfile = async () => {
  const cases = [["none", "ignore"], ...stores.flatMap((store) => ["read", "write"].map((route) => [store, route]))]
  const results = await inTurn(cases, ([store, route]) => profile(contender(names[0], store), route))
  publish("profile", report.profiles(results))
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

const runScale = async () => {
  const sizes = await sizeCosts()
  const heaps = await heapGrowth(urls.redis)
  const onServer = stores.filter((store) => store !== "cookie")
  const loads = await inTurn(onServer, (store) => loadTimes(store, urls[store]))
  publish("scale", report.scale({ sizes, heaps, loads }))
}

try {
  const runs = { compare: runComparison, races: runRaces, profile: runProfile, scale: runScale }
  for (const part of parts) await runs[part]()
} finally {
  await Promise.all([redis.stop(), postgres.stop()])
  rmSync(release1, { recursive: true })
}
