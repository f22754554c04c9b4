// npm run bench -- [--parts compare,races,scale,profile] [--stores memory,redis] [--rounds 15] [--functions] [--write]
import { readFileSync, writeFileSync } from "node:fs"
import { availableParallelism, cpus } from "node:os"
import { parseArgs } from "node:util"
import { startPostgres, startRedis } from "../test/support/servers.ts"
import { compare, contenders } from "./compare.js"
import { profile } from "./profile.js"
import { race } from "./races.js"
import * as report from "./report.js"
import { crowdCosts, heapGrowth, loadTimes, sizeCosts } from "./scale.js"

const { values: options } = parseArgs({
  options: {
    parts: { type: "string", default: "compare,races,scale,profile" },
    stores: { type: "string", default: "memory,redis,postgres,cookie" },
    rounds: { type: "string", default: "15" },
    functions: { type: "boolean" },
    write: { type: "boolean" }
  }
})
const [parts, stores] = [options.parts.split(","), options.stores.split(",")]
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

const redis = await startRedis()
const postgres = await startPostgres(["fsync=off", "shared_preload_libraries=pg_stat_statements"])
const urls = { redis: redis.url, postgres: postgres.url }
try {
  if (parts.includes("compare")) {
    const cells = await compare(contenders(["none", ...stores], urls), Number(options.rounds))
    publish(
      "machine",
      `${availableParallelism()} cores of ${cpus()[0].model}, Node ${process.versions.node}, ${options.rounds} rounds.`
    )
    publish("comparison", report.comparison(cells))
    publish("targets", report.targets(cells))
    if (options.write) writeFileSync(new URL("performance.svg", docs), report.chart(cells))
  }
  if (parts.includes("races")) {
    publish(
      "races",
      report.races(
        await inTurn(
          contenders(
            stores.filter((store) => store in urls),
            urls
          ),
          race
        )
      )
    )
  }
  if (parts.includes("profile")) {
    const cases = ["none", ...stores].flatMap((store) =>
      (store === "none" ? ["ignore"] : ["read", "write"]).map((route) => [store, route])
    )
    const results = await inTurn(cases, ([store, route]) =>
      profile({ framework: "effect", store, url: urls[store] }, route)
    )
    publish("profile", report.profiles(results))
    for (const { functions, name } of options.functions ? results.slice(1) : []) {
      const added = Object.entries(functions).map(([where, micros]) => [
        micros - (results[0].functions[where] ?? 0),
        where
      ])
      console.log(`\n${name}, over the bare route:`)
      for (const [micros, where] of added.sort(([a], [b]) => b - a).slice(0, 22))
        console.log(micros.toFixed(1).padStart(6), where)
    }
  }
  if (parts.includes("scale")) {
    const [sizes, heaps] = [await sizeCosts(), await heapGrowth(urls.redis)]
    const loads = await inTurn(
      stores.filter((store) => store !== "cookie"),
      (store) => loadTimes(store, urls[store])
    )
    publish("scale", report.scale({ sizes, heaps, loads, crowds: await crowdCosts(urls.redis) }))
  }
} finally {
  await Promise.all([redis.stop(), postgres.stop()])
}
