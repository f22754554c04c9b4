// A rolling upgrade: a server of an earlier release and one of this build share a store and a browser's cookies.
import { spawnSync } from "node:child_process"
import { copyFileSync } from "node:fs"
import { join } from "node:path"
import { afterAll, beforeAll, describe, expect, it } from "vitest"
import { major } from "#test/effect"
import { engines, secret } from "../support/engines.js"
import { fetchWith } from "../support/http.js"
import { root } from "../support/needs.js"
import { unpackRelease1 } from "../support/release1.js"
import { unpackRelease2 } from "../support/release2.js"
import { freePort, supervise } from "../support/servers.js"

// The Effect 4 run is on a Node of its own, and Effect 3's SQLite addon was built for the one that runs npm.
const oldNode = process.env.npm_node_execpath ?? process.execPath
const oldHasSqlite =
  spawnSync(oldNode, ["-e", "new (require('better-sqlite3'))(':memory:')"], { cwd: root }).status === 0

const onEffect3 = { node: oldNode, hasSqlite: oldHasSqlite }
const releases = {
  "release 1": { ...onEffect3, unpack: unpackRelease1, hasMarkers: false },
  "release 2 on Effect 3": { ...onEffect3, unpack: () => unpackRelease2(3), hasMarkers: true },
  ...(major === 4 && {
    "release 2 on Effect 4": {
      node: process.execPath,
      hasSqlite: true,
      unpack: () => unpackRelease2(4),
      hasMarkers: true
    }
  })
}
const directions = Object.entries(releases).flatMap(([name, release]) => [
  [name, "this build", release],
  ["this build", name, release]
])

const start = async (command, file) => {
  const port = await freePort()
  const send = (jar, body) =>
    fetchWith(jar, `http://127.0.0.1:${port}/`, { method: "POST", body: JSON.stringify(body) })
  const ready = async () => (await send(new Map(), { store: { url: "memory:" }, action: "user" })).status === 200
  return supervise({ command, args: [file, String(port)], ready, send })
}

const servers = {}
beforeAll(async () => {
  for (const [name, { node, unpack }] of Object.entries(releases)) {
    // There, "effect-session" is that release, and "effect" is the version that it was built for.
    const copy = join(unpack(), "server.js")
    copyFileSync("test/release/server.js", copy)
    servers[name] = await start(node, copy)
  }
  servers["this build"] = await start(process.execPath, "test/release/server.js")
})
afterAll(() => Promise.all(Object.values(servers).map((server) => server.stop())))

describe.each(engines.filter(({ shared }) => shared))("$name", (engine) => {
  const possible = directions.filter(([, , { hasSqlite }]) => hasSqlite || engine.name !== "sqlite")
  const impossible = directions.filter((direction) => !possible.includes(direction))
  for (const [first, second] of impossible) it.skip(`from ${first} to ${second}`)

  describe.skipIf(engine.skip).each(possible)("from %s to %s", (first, second, { hasMarkers }) => {
    let store
    beforeAll(() => void (store = { secret, ...engine.place(), limits: { timeout: "60 seconds" } }))

    /** A browser, with a function for each server that runs an action there and gives its result or its refusal. */
    const browser = (jar = new Map()) => {
      const on = (name) => async (action, argument) => {
        const { body, status } = await servers[name].send(jar, { store, action, argument })
        return status === 200 ? body : { status }
      }
      return { a: on(first), b: on(second), jar, copy: () => browser(new Map(jar)) }
    }

    it("data written on one is read and changed on the other", async () => {
      const { a, b } = browser()
      const long = "long enough to be compressed ".repeat(100)
      await a("set", { text: "日本 😀", long, nested: [1.5, { none: null }] })
      await a("order", 1500)
      expect([await a("count"), await b("count"), await a("count")]).toEqual([1, 2, 3])
      expect([await b("get", "text"), await b("get", "long"), await a("get", "nested")]).toEqual([
        "日本 😀",
        long,
        [1.5, { none: null }]
      ])
      expect(await b("describeOrder")).toEqual([5, "1180591620717411303425", "tea", 1500])
    })

    it("a login on one holds on the other, with the data, and the key from before opens nothing", async () => {
      const { a, b, copy } = browser()
      await b("set", { cart: 1 })
      const before = copy()
      await a("login", "ada")
      expect([await b("user"), await b("get", "cart")]).toEqual(["ada", 1])
      expect([await before.b("user"), await before.a("user")]).toEqual([null, null])
      if (engine.server) expect(await before.b("get", "cart")).toBe(null)
      await b("cycleKey")
      expect([await a("user"), await a("get", "cart")]).toEqual(["ada", 1])
    })

    it("a CSRF token from one passes on the other, until a login there", async () => {
      const { a, b } = browser()
      const token = await a("token")
      expect([await b("verify", token), await b("verify", await browser().a("token"))]).toEqual([null, { status: 403 }])
      await b("login", "bob")
      expect(await a("verify", token)).toEqual({ status: 403 })
    })

    it("a flash message from one is shown once on the other", async () => {
      const { a, b } = browser()
      await a("addFlash", "saved")
      expect([await b("takeFlash"), await a("takeFlash"), await b("takeFlash")]).toEqual([["saved"], [], []])
    })

    it("a logout on one ends the other's login", async () => {
      const { a, b, copy, jar } = browser()
      await a("login", "eve")
      const before = copy()
      expect([await before.a("user"), await b("logout"), jar.size]).toEqual(["eve", null, 0])
      if (engine.server) expect([await before.a("user"), await before.b("user")]).toEqual([null, null])
    })

    if (engine.server && hasMarkers) {
      it("a write that overlaps a login on one is refused on the other, and replaces no cookie", async () => {
        const { a, copy } = browser()
        await a("set", { cart: 1 })
        const late = copy()
        const cookies = new Map(late.jar)
        await a("login", "kim")
        expect([await late.b("set", { cart: 2 }), late.jar]).toEqual([{ status: 400 }, cookies])
        expect([await a("user"), await a("get", "cart")]).toEqual(["kim", 1])
      })
    }

    if (engine.users) {
      it("a user's logins on both are listed and revoked together", async () => {
        const visitors = [browser(), browser()]
        await visitors[0].a("login", "joe")
        await visitors[0].a("cycleKey")
        await visitors[1].b("login", "joe")
        const { b } = browser()
        expect([await b("devices", "joe"), await b("revokeAll", "joe")]).toEqual([["laptop", "laptop"], 2])
        expect([await visitors[0].a("user"), await visitors[1].a("user")]).toEqual([null, null])
      })
    }
  })
})
