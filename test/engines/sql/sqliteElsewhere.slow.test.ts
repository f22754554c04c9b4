// SQLite where Node's driver is not to be had.
import { build } from "esbuild"
import { expect, it, onTestFinished } from "vitest"
import { has, secret, sqliteUrl } from "../../support/engines.js"
import { findBun, packagesOf } from "../../support/needs.js"
import { exec } from "../../support/servers.js"

it.skipIf(!has.workerd)("keeps sessions in Cloudflare's D1, for parallel requests that share one Layer", async () => {
  const { outputFiles } = await build({
    entryPoints: ["test/engines/sql/d1Worker.js"],
    bundle: true,
    format: "esm",
    external: ["node:*"],
    write: false
  })
  const { Miniflare } = packagesOf("test/runtimes")("miniflare")
  const worker = new Miniflare({
    modules: [{ type: "ESModule", path: "worker.js", contents: outputFiles[0].text }],
    compatibilityDate: "2026-04-01",
    compatibilityFlags: ["nodejs_compat"],
    d1Databases: ["DB"],
    bindings: { SECRET: secret },
    host: "127.0.0.1",
    cf: false
  })
  onTestFinished(() => worker.dispose())
  const get = async (path) => (await worker.dispatchFetch(`http://localhost/${path}`)).text()

  expect(await get(0)).toBe("[100,true]")
  const numbers = Array.from({ length: 20 }, (_, n) => n)
  expect(await Promise.all(numbers.map(get))).toEqual(numbers.map((n) => `[${n + 100},true]`))
  expect(await get("clear")).toBe("[1,21]")
})

it.skipIf(!has.bun)("opens a sqlite: URL on Bun with Bun's own driver", async () => {
  const program = `
    import { Effect } from "effect"
    import { Session, SessionStore } from "effect-session"
    import * as StoreUrl from "effect-session/StoreUrl"
    const life = Effect.gen(function* () {
      const { key } = yield* SessionStore.save(Session.set(yield* SessionStore.create(), "n", 1))
      const before = yield* SessionStore.exists(key)
      yield* SessionStore.delete(key)
      return [before, yield* SessionStore.exists(key)]
    })
    console.log(JSON.stringify(await Effect.runPromise(Effect.provide(life, StoreUrl.layer()))))`
  const env = { ...process.env, SESSION_ENGINE: sqliteUrl(), SESSION_SECRET: secret, DO_NOT_TRACK: "1" }
  const { stdout } = await exec(findBun(), ["--no-install", "-e", program], { env })
  expect(stdout.trim()).toBe("[true,false]")
})
