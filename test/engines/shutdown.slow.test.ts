import { Effect, Option } from "#test/effect"
import { Session, SessionStore, UserSessions } from "effect-session"
import { spawn } from "node:child_process"
import { once } from "node:events"
import { describe, expect, it, onTestFinished } from "vitest"
import { has, secret, unique, urls } from "../support/engines.js"
import { owned } from "../support/history.js"
import { fetchWith } from "../support/http.js"
import { freePort, until } from "../support/servers.js"
import { started, storeAt } from "../support/stores.js"
import { startWire } from "../support/wire.js"

for (const name of ["postgres", "mysql", "redis"]) {
  describe.skipIf(!has[name])(`SIGTERM during a login's rotation on ${name}`, () => {
    it.each([
      ["before", true],
      ["after", false]
    ])("lets the commit finish, with the store started %s the server", async (_, storeFirst) => {
      const place = { table: unique(), prefix: `${unique()}:`, limits: { timeout: 30 } }
      const wire = await owned(startWire(urls[name]))
      const port = await freePort()
      const options = JSON.stringify({ ...place, url: wire.url, secret, port, storeFirst })
      const node = spawn(process.execPath, ["test/support/node.js", options], { stdio: ["ignore", "pipe", "inherit"] })
      onTestFinished(() => void node.kill("SIGKILL"))
      const exited = once(node, "exit")
      let output = ""
      node.stdout.on("data", (text) => (output += text))

      const get = (path, jar = new Map(), init = {}) => fetchWith(jar, `http://127.0.0.1:${port}${path}`, init)
      // A request that arrives before the routes are there is never answered.
      const waiting = async () => (await get("/waiting", undefined, { signal: AbortSignal.timeout(1000) })).body
      await until(async () => (await waiting()) === 0, "the server")
      const jar = new Map()
      await get("/append/a", jar)
      const login = get("/loginThenWait/ann", jar)
      await until(async () => (await waiting()) === 1, "the login, which has yet to be committed")

      wire.delay()
      await get("/release")
      await until(wire.isDelaying, "the rotation's first write")
      node.kill("SIGTERM")
      await until(() => output.includes("stopping"), "the shutdown to begin")
      wire.resume()

      const { cookies, status } = await login
      expect([status, cookies.length]).toEqual([200, 1])
      await exited
      const store = await started(storeAt(urls[name], place))
      const session = await store.run(Effect.map(SessionStore.load(cookies[0].value), Option.getOrThrow))
      expect(Session.get(session, "log")).toEqual(Option.some(["a"]))
      expect(await store.run(UserSessions.list("ann"))).toHaveLength(1)
    })
  })
}
