// Cloudflare's runtime, where a request's timers end with it and one request may not resume another's work.
import { build } from "esbuild"
import { readFileSync } from "node:fs"
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest"
import { major } from "#test/effect"
import { has, secret } from "../support/engines.js"
import { packagesOf } from "../support/needs.js"
import { atOnce, engineSuite, visitorOf } from "./suite.js"

const startWorker = async (source) => {
  const { outputFiles } = await build({ ...source, bundle: true, format: "esm", external: ["node:*"], write: false })
  const { Miniflare } = packagesOf("test/runtimes")("miniflare")
  return new Miniflare({
    modules: [{ type: "ESModule", path: "worker.js", contents: outputFiles[0].text }],
    compatibilityDate: "2026-04-01",
    compatibilityFlags: ["nodejs_compat"],
    d1Databases: ["DB"],
    bindings: { SESSION_SECRET: secret },
    host: "127.0.0.1",
    cf: false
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
      const contents = section.split(`\`\`\`ts effect${major}\n`)[1].split("```")[0]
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
