// The manual's HttpApi and RPC group, bundled from the built package for a browser, and used in one.
import { Effect, Layer } from "#test/effect"
import * as MemoryStore from "effect-session/MemoryStore"
import * as esbuild from "esbuild"
import { once } from "node:events"
import * as fs from "node:fs"
import { createServer } from "node:http"
import { join, resolve } from "node:path"
import * as vite from "vite"
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest"
import { launch } from "../support/browser.js"
import { has, secret } from "../support/engines.js"
import { listen } from "../support/http.js"
import { writePage } from "../support/recipes.js"
import { started } from "../support/stores.js"

const entry = `
import * as Effect from "effect/Effect"
import { connect } from "./page.js"
import { group } from "./rpc.js"

const visit = function* (baseUrl) {
  const { account } = yield* connect(baseUrl)
  const me = Effect.match(account.me(), { onSuccess: (name) => name, onFailure: (error) => error._tag })
  const before = yield* me
  yield* account.logIn({ payload: { username: "ada", password: "analytical engine" } })
  const during = yield* me
  yield* account.logOut()
  return [before, during, yield* me]
}
globalThis.visit = (baseUrl) => Effect.runPromise(Effect.gen(() => visit(baseUrl)))
globalThis.calls = [...group.requests.keys()]
`

const styles = {
  "the package's root": (source) => source,
  "each module's path": (source) =>
    source.replace(/import \{(.*)\} from "effect-session"/, (_, names) =>
      names.replace(/ (type )?(\w+)[, ]/g, 'import $1* as $2 from "effect-session/$2";')
    )
}

const bundlers = {
  esbuild: async (file) => {
    // An empty tsconfig leaves the package's name to be resolved by its manifest, as in a user's project.
    const options = { bundle: true, platform: "browser", format: "esm", minify: true, tsconfigRaw: {}, write: false }
    return (await esbuild.build({ entryPoints: [file], ...options })).outputFiles[0].text
  },
  Vite: async (file) => {
    // Vite only warns of one of Node's modules, and puts an empty one in its place.
    const warnings = []
    const customLogger = { ...vite.createLogger("silent"), warn: (text) => warnings.push(text) }
    const build = { write: false, rollupOptions: { input: file } }
    const { output } = await vite.build({ configFile: false, customLogger, build })
    expect(warnings.filter((text) => text.includes("node:"))).toEqual([])
    return output[0].code
  }
}

let directory

beforeAll(() => {
  // Inside the project, so that imports resolve to this build's packages.
  fs.mkdirSync(".data", { recursive: true })
  directory = fs.mkdtempSync(resolve(".data/contract-"))
  writePage("api", directory)
  return () => fs.rmSync(directory, { recursive: true })
})

const bundleWith = (bundler, restyle = styles["the package's root"]) => {
  const folder = fs.mkdtempSync(join(directory, "page-"))
  for (const name of ["api.ts", "rpc.ts", "page.ts"]) {
    fs.writeFileSync(join(folder, name), restyle(fs.readFileSync(join(directory, "docs/api", name), "utf8")))
  }
  fs.writeFileSync(join(folder, "entry.ts"), entry)
  return bundler(join(folder, "entry.ts"))
}

const manual = (name) => import(/* @vite-ignore */ join(directory, "docs/api", name))

/** Starts one of the manual's servers, and gives its address. */
const serve = async (Server, cookie) => {
  let url
  const listening = Effect.map(listen(Layer.provide(Server, MemoryStore.layer({ secret, cookie }))), (at) => (url = at))
  await started(Layer.effectDiscard(listening))
  return url
}

let browser
beforeAll(async () => void (browser = has.browser ? await launch() : undefined))
afterAll(() => browser?.close())

/** Runs a bundle in a new visitor's tab, at an address that answers with any page. */
const openAt = async (url, code) => {
  const context = await browser.newContext()
  onTestFinished(() => context.close())
  const page = await context.newPage()
  const errors = []
  page.on("pageerror", (error) => errors.push(error))
  await page.goto(url)
  await page.addScriptTag({ type: "module", content: `${code}\ndocument.title = "loaded"` })
  await expect.poll(async () => errors[0] ?? (await page.title()), { timeout: 60_000 }).toBe("loaded")
  return page
}

it.skipIf(!process.getBuiltinModule)(
  "the browser's stand-in for Node's modules has every name that the server's file has",
  async () => {
    expect({ ...(await import("../../src/node/inBrowser.js")) }).toEqual({
      ...(await import("../../src/node/builtins.js"))
    })
  }
)

const wholeVisit = ["LoginRequired", "ada", "LoginRequired"]

describe.each(Object.entries(bundlers))("%s", (_, bundler) => {
  describe.each(Object.entries(styles))("with imports from %s", (_, restyle) => {
    let code
    beforeAll(async () => void (code = await bundleWith(bundler, restyle)))

    it("bundles the contract with none of Node's modules", () => {
      expect(code).toContain("effect-session/RpcSessions")
      // Effect 4 asks the runtime for one, in a call that a browser never makes.
      expect(code.match(/(?<!getBuiltinModule\?\.\()["'`]node:\w+/g)).toBeNull()
    })

    it.skipIf(!has.browser)("gives a page that logs in and out on the API's own origin", async () => {
      const url = await serve((await manual("apiServer.ts")).Server)
      const page = await openAt(`${url}/me`, code)
      expect(await page.evaluate((url) => globalThis.visit(url), url)).toEqual(wholeVisit)
      expect(await page.evaluate(() => globalThis.calls)).toEqual(["LogIn", "Me"])
    })
  })
})

describe.skipIf(!has.browser)("a page on a second origin", () => {
  let code
  beforeAll(async () => void (code = await bundleWith(bundlers.esbuild)))

  const emptySite = async (host) => {
    const server = createServer((_, response) => response.setHeader("content-type", "text/html").end())
    onTestFinished(() => void server.close().closeAllConnections())
    await once(server.listen(0, "127.0.0.1"), "listening")
    return `http://${host}:${server.address().port}`
  }
  const visitFrom = async (origin, url) => (await openAt(origin, code)).evaluate((url) => globalThis.visit(url), url)

  it.each([
    ["of the same site", "127.0.0.1", undefined],
    ["of another site", "localhost", { sameSite: "none", partitioned: true }]
  ])("%s logs in and out, and one that the server does not name cannot", async (_, host, cookie) => {
    const [named, stranger] = [await emptySite(host), await emptySite(host)]
    const url = await serve((await manual("corsServer.ts")).serverFor(named), cookie)
    expect(await visitFrom(named, url)).toEqual(wholeVisit)
    await expect(visitFrom(stranger, url)).rejects.toThrow(/Transport/)
  })
})
