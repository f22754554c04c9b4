// Cloudflare's runtime, where a request's timers end with it and one request may not resume another's work.
import { build } from "esbuild"
import { Miniflare } from "miniflare"
import { afterAll, beforeAll, describe, expect, it } from "vitest"
import { has, secret } from "../support/engines.js"
import { atOnce, engineSuite, visitorOf } from "./suite.js"

describe.skipIf(!has.workerd)("on workerd", () => {
  let worker
  let origin

  beforeAll(async () => {
    const { outputFiles } = await build({
      entryPoints: ["test/runtimes/worker.js"],
      bundle: true,
      format: "esm",
      external: ["node:*"],
      write: false
    })
    worker = new Miniflare({
      modules: [{ type: "ESModule", path: "worker.js", contents: outputFiles[0].text }],
      compatibilityDate: "2026-04-01",
      compatibilityFlags: ["nodejs_compat"],
      d1Databases: ["DB"],
      bindings: { SECRET: secret },
      host: "127.0.0.1",
      cf: false
    })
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
})
