import { rmSync, writeFileSync } from "node:fs"
import { needs } from "./needs.js"
import { exec, startCluster, startMemcached, startMysql, startPostgres, startRedis, tempDir } from "./servers.js"

/** Builds the package for the tests that run it in other processes, and starts the servers that the rest share. */
export default async ({ provide }) => {
  // `ONLY=redis,sqlite` counts the rest as missing, so that a quick run starts no other server.
  const wanted = (name) => process.env.ONLY?.split(",").includes(needs[name].partOf ?? name) ?? true
  const has = Object.fromEntries(
    Object.entries(needs).map(([name, { find }]) => [name, wanted(name) && Boolean(find())])
  )
  const missing = Object.entries(needs).filter(
    ([name, { slow }]) => wanted(name) && !has[name] && !(slow && process.env.SUITES === "quick")
  )
  const report = missing.map(([, { from, suites }]) => `Skipped: ${suites}. Needs: ${from}`).join("\n")
  if (report && process.env.REQUIRE_ALL_SUITES) throw new Error(report)

  const starts = {
    postgres: has.postgres && startPostgres(["fsync=off", "max_connections=200"]),
    mysql: has.mysql && startMysql(),
    redis: has.redis && startRedis(),
    cluster: has.redis && startCluster(),
    memcached: has.memcached && startMemcached()
  }
  const scratch = tempDir()
  // Types are the business of `npm run check`, and checking them is most of a build's time.
  const build = exec("npm", ["run", "build", "--", "--noCheck"])
  const results = await Promise.allSettled([...Object.values(starts), build])
  const stop = async () => {
    await Promise.all(results.map(({ value }) => value?.stop?.()))
    rmSync(scratch, { recursive: true, force: true })
    if (process.env.ONLY !== undefined) return
    // scripts/test.js asks for a file, so that it can report on both builds at once.
    const file = process.env.MISSING_FILE
    if (file) writeFileSync(file, JSON.stringify(missing.map(([, need]) => need)))
    else if (report) console.log(`\n${report}\n`)
  }
  const failed = results.find(({ status }) => status === "rejected")
  if (failed) {
    await stop()
    throw new Error(`${failed.reason}\n${failed.reason.stdout ?? ""}`)
  }
  provide("has", has)
  provide("scratch", scratch)
  provide("urls", Object.fromEntries(Object.keys(starts).map((name, i) => [name, results[i].value?.url])))
  return stop
}
