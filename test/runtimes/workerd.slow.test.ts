// Cloudflare's runtime, where a request's timers end with it and one request may not resume another's work.
import { build } from "esbuild"
import { readFileSync } from "node:fs"
import { builtinModules } from "node:module"
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest"
import { major } from "#test/effect"
import { has, secret, unique, urls } from "../support/engines.js"
import { packagesOf } from "../support/needs.js"
import { exec, until } from "../support/servers.js"
import { startWire } from "../support/wire.js"
import { atOnce, engineSuite, visitorOf } from "./suite.js"

// `pg` is CommonJS, and names Node's modules without their prefix, which Wrangler sees to as these options do. The other
// engines' drivers are installed here, and would not be in the Worker's project.
const otherDrivers = ["@effect/sql-sqlite-*", "@effect/sql-mysql2", "redis", "memcache-client"]
const withPostgres = {
  conditions: ["workerd", "worker", "browser"],
  external: ["node:*", "cloudflare:*", ...builtinModules, ...otherDrivers],
  banner: { js: 'import { createRequire } from "node:module"; const require = createRequire("/");' }
}

const startWorker = async (source, { bindings, ...options } = {}) => {
  const { outputFiles } = await build({ bundle: true, format: "esm", external: ["node:*"], write: false, ...source })
  const { Miniflare } = packagesOf("test/runtimes")("miniflare")
  return new Miniflare({
    modules: [{ type: "ESModule", path: "worker.js", contents: outputFiles[0].text }],
    compatibilityDate: "2026-04-01",
    compatibilityFlags: ["nodejs_compat"],
    d1Databases: ["DB"],
    bindings: { SESSION_SECRET: secret, ...bindings },
    host: "127.0.0.1",
    cf: false,
    ...options
  })
}

describe.skipIf(!has.workerd)("on workerd", () => {
  let worker
  let origin

  beforeAll(async () => {
    worker = await startWorker({ entryPoints: ["test/runtimes/worker.js"] })
    origin = (await worker.ready).origin
  })
  afterAll(() => worker?.dispose())

  describe("cookie", () => engineSuite(() => `${origin}/cookie`, { server: false, users: false }))
  describe("D1", () => engineSuite(() => `${origin}/d1`, {}))

  it("times out a stalled store, after the request that built it has ended", async () => {
    const send = visitorOf(`${origin}/stalling`)
    expect((await send("count")).status).toBe(200)
    expect((await send("count")).status).toBe(503)
    expect(await atOnce(5, () => send("count"))).toEqual(Array(5).fill(503))
  })

  // Wrangler's conditions are the first, and esbuild's own are the second. Both include "browser".
  it.each([[["workerd", "worker", "browser"]], [undefined]])(
    "runs the docs' Worker, bundled under %j",
    async (conditions) => {
      const section = readFileSync("docs/deployment.md", "utf8").split("## Run on Cloudflare Workers")[1]
      const contents =
        major === 4
          ? section.split("```ts effect4\n")[1].split("```")[0]
          : readFileSync("examples/effect3/worker.ts", "utf8")
      // An empty tsconfig leaves the package's name to be resolved by its manifest, as in a user's project.
      const stdin = { contents, loader: "ts", resolveDir: "test/runtimes" }
      const documented = await startWorker({ stdin, tsconfigRaw: {}, ...(conditions && { conditions }) })
      onTestFinished(() => documented.dispose())
      const { origin } = await documented.ready

      expect(await atOnce(20, () => visitorOf(origin)(""))).toEqual(Array(20).fill(200))
      const send = visitorOf(origin)
      await send("")
      await atOnce(20, () => send(""))
      expect((await send("")).text).toBe("visit 22")
    }
  )
})

describe.skipIf(!has.workerd || !has.postgres)("on workerd, with PostgreSQL and a Layer for each request", () => {
  const table = unique()
  let wire
  let hyperdrives
  let worker
  let base

  beforeAll(async () => {
    const env = { SESSION_SECRET: secret, SESSION_ENGINE: urls.postgres, SESSION_TABLE: table }
    for (const command of ["migrate", "check"]) await exec(process.execPath, ["dist/cli/bin.js", command], { env })
    wire = await startWire(urls.postgres)
    // Hyperdrive wants a password, which this server does not ask for.
    hyperdrives = { HYPERDRIVE: wire.url.replace("@", ":unused@") }
    const source = { entryPoints: ["test/runtimes/postgresWorker.js"], ...withPostgres }
    worker = await startWorker(source, { hyperdrives, bindings: { SESSION_TABLE: table } })
    base = `${(await worker.ready).origin}/postgres`
  })
  afterAll(async () => {
    await worker?.dispose()
    await wire?.stop()
  })

  engineSuite(() => base, {})

  it("runs the docs' Worker", async () => {
    const section = readFileSync("docs/deployment.md", "utf8").split("### Use PostgreSQL from a Worker")[1]
    const written = section.split("```ts effect4\n")[1].split("```")[0]
    const translated =
      major === 4 ? written : written.replaceAll("HttpEffect", "HttpApp").replace("effect/http", "@effect/platform")
    // Other suites share the server, so the table is this one's own.
    const contents = translated.replace("{ url,", `{ url, table: "${table}",`)
    const stdin = { contents, loader: "ts", resolveDir: "test/runtimes" }
    const documented = await startWorker({ stdin, tsconfigRaw: {}, ...withPostgres }, { hyperdrives })
    onTestFinished(() => documented.dispose())
    const send = visitorOf((await documented.ready).origin)
    await send("")
    await atOnce(5, () => send(""))
    expect((await send("")).text).toBe("visit 7")
  })

  it("connects only for a request that uses its session, and closes the connection", async () => {
    const send = visitorOf(base)
    await send("count")
    const before = wire.accepted()
    expect(await atOnce(5, () => send("ignore"))).toEqual(Array(5).fill(200))
    expect(wire.accepted()).toBe(before)

    expect((await send("count")).body).toBe(2)
    expect(wire.accepted()).toBe(before + 1)
    await until(() => wire.open() === 0, "the connections to close")
  })
})
