// Which modules a program loads, since that is most of the time that a short-lived process takes to start.
import { build } from "esbuild"
import { readdirSync, readFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect, it } from "vitest"
import { scratch, secret } from "../support/engines.js"
import { exec } from "../support/servers.js"

/** Runs a program against the built package, and gives the URL of every module that it loaded. */
const loadedBy = async (program) => {
  const list = `
    const inspector = new (await import("node:inspector")).Session()
    inspector.connect()
    inspector.on("Debugger.scriptParsed", ({ params }) => console.log(params.url))
    inspector.post("Debugger.enable")`
  const { stdout } = await exec(process.execPath, ["--input-type=module", "-e", `${program}\n${list}`])
  return stdout.split("\n")
}

const parts = {
  django: /dist\/django\//,
  file: /dist\/engines\/file\//,
  memcached: /dist\/engines\/memcached\/|node_modules\/memcache-client\//,
  // What tells a Redis URL from another is in redisUrl.js.
  redis: /dist\/engines\/redis\/(?!connection\/redisUrl)|node_modules\/redis\//,
  sql: /dist\/engines\/sql\//,
  cachedSql: /dist\/engines\/cachedSql\//,
  postgres: /node_modules\/@effect\/sql-pg\//,
  mysql: /node_modules\/@effect\/sql-mysql2\//,
  auth: /dist\/(auth|accounts|password)\//,
  // An index loads every module of its package or folder. A driver's is small, and is the name that bundlers are told of.
  index: /node_modules\/(effect|@effect\/(platform|rpc|sql))\/dist\/(esm\/|http\/|http-api\/|rpc\/|sql\/)?index\.js/
}

const partsLoadedBy = async (program) => {
  const modules = await loadedBy(program)
  return Object.keys(parts).filter((name) => modules.some((url) => parts[name].test(url)))
}

describe("a store from a URL loads only its own engine", () => {
  // With no checks, nothing connects to these addresses.
  it.each([
    ["cookie:", []],
    ["file:missing", ["file"]],
    ["redis://127.0.0.1:1", ["redis"]],
    ["memcached://127.0.0.1:1", ["memcached"]],
    ["postgres://app@127.0.0.1:1/app", ["sql", "postgres"]],
    ["mysql://app@127.0.0.1:1/app", ["sql", "mysql"]]
  ])("%s", async (url, expected) => {
    const program = `
      import * as Effect from "effect/Effect"
      import * as StoreUrl from "effect-session/StoreUrl"
      import "effect-session/CurrentSession"
      import "effect-session/SessionMiddleware"
      const store = StoreUrl.layer(${JSON.stringify({ url, secret, checkAtStart: false })})
      await Effect.runPromise(Effect.provide(Effect.void, store))`
    expect(await partsLoadedBy(program)).toEqual(expected)
  })
})

it("the root loads no engine, and no path loads an index of Effect's", async () => {
  expect(await partsLoadedBy('import "effect-session"')).toEqual(["auth"])
  const paths = Object.keys(JSON.parse(readFileSync("package.json", "utf8")).exports).filter(
    (path) => !/json/.test(path)
  )
  const program = paths.map((path) => `import "effect-session${path.slice(1)}"`).join("\n")
  expect(await partsLoadedBy(program)).not.toContain("index")
})

it("a bundle has the engines in its entry, so that no chunk can wait for a top-level await there", async () => {
  const contents = `
    import * as Effect from "effect/Effect"
    import * as StoreUrl from "effect-session/StoreUrl"
    await Effect.runPromise(Effect.provide(Effect.void, StoreUrl.layer()))
    console.log("started")`
  const outdir = scratch()
  // An empty tsconfig leaves the package's names to be resolved by its manifest, as in a user's project.
  await build({
    stdin: { contents, resolveDir: "test/url" },
    tsconfigRaw: {},
    bundle: true,
    splitting: true,
    platform: "node",
    format: "esm",
    external: ["@effect/sql-*", "redis", "memcache-client"],
    outdir,
    outExtension: { ".js": ".mjs" }
  })
  expect(readdirSync(outdir)).toEqual(["stdin.mjs"])
  const env = { SESSION_SECRET: secret, SESSION_ENGINE: `file:${scratch()}` }
  expect((await exec(process.execPath, [join(outdir, "stdin.mjs")], { env })).stdout).toBe("started\n")
})
