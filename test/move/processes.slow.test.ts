// Moves under load: two processes, real stores, and twenty visitors who each send ten requests at once.
import { Effect, Layer, Option } from "#test/effect"
import { Auth, Csrf, SessionStore } from "effect-session"
import * as Django from "effect-session/Django"
import * as StoreUrl from "effect-session/StoreUrl"
import { describe, expect, it, onTestFinished } from "vitest"
import { newDatabase } from "../django/database.js"
import { version } from "../django/version.js"
import { has, secret, sqliteUrl, unique, urls } from "../support/engines.js"
import { fetchWith, site } from "../support/http.js"
import { python } from "../support/needs.js"
import { startNode } from "../support/nodes.js"
import { accepts, freePort, supervise } from "../support/servers.js"
import { clientAt } from "../support/sql.js"

const limits = { timeout: 60 }
const oldSecret = `${secret}, the old one`
const range = (count) => Array.from({ length: count }, (_, i) => i)

const start = async (...all) => {
  const nodes = await Promise.all(all.map((options) => startNode({ limits, ...options })))
  onTestFinished(() => Promise.all(nodes.map((node) => node.stop())))
  return nodes
}

/** Every visitor makes ten writes at once. For one in four, a logout is among them, and must be what stands. */
const underLoad = (nodes, jars) =>
  Promise.all(
    jars.map(async (jar, visitor) => {
      const before = new Map(jar)
      const logsOut = visitor % 4 === 0
      const paths = range(10).map((i) => (logsOut && i === visitor % 10 ? "/logout" : `/append/${i}`))
      const responses = await Promise.all(paths.map((path, i) => nodes[i % 2].get(path, jar)))
      const statuses = responses.map(({ status }) => status)
      if (logsOut) {
        expect(statuses.filter((status) => status !== 200 && status !== 400)).toEqual([])
        expect(statuses[visitor % 10]).toBe(200)
        // A write that began after the logout has started a new session, which has nothing of the old one.
        for (const cookies of [before, jar])
          expect((await nodes[1].get("/read", cookies)).body.log ?? []).not.toContain("old")
        return undefined
      }
      expect(statuses).toEqual(Array(10).fill(200))
      return jar
    })
  )

const expectWhole = async (node, jars) => {
  const reads = await Promise.all(jars.filter(Boolean).map((jar) => node.get("/read", jar)))
  expect(reads.map(({ body }) => body.log?.toSorted())).toEqual(Array(15).fill([...range(10).map(String), "old"]))
}

const seeded = (node) =>
  Promise.all(
    range(20).map(async () => {
      const jar = new Map()
      await node.get("/append/old", jar)
      return jar
    })
  )

it.skipIf(!has.sqlite)("cookies to SQLite", async () => {
  const [from, to] = [
    { url: "cookie:", secret: oldSecret },
    { url: sqliteUrl(), secret }
  ]
  const [old, moved] = await start(from, to)
  const nodes = await start({ ...to, from }, { ...to, from })
  await expectWhole(moved, await underLoad(nodes, await seeded(old)))
})

it.skipIf(!has.postgres || !has.redis)("PostgreSQL to Redis, and in the middle of that deploy", async () => {
  const from = { url: urls.postgres, table: unique(), secret: oldSecret, cookie: { name: "old" }, limits }
  const to = { url: urls.redis, prefix: `${unique()}:`, secret, encrypt: true }
  const [old, moved] = await start(from, to)
  const [a, b, paused] = await start({ ...to, from }, { ...to, from }, { ...to, from, paused: true })
  await expectWhole(moved, await underLoad([a, b], await seeded(old)))
  await expectWhole(paused, await underLoad([old, paused], await seeded(old)))
  await expectWhole(a, await underLoad([paused, b], await seeded(old)))
})

for (const engine of ["db", "cached_db"]) {
  describe.skipIf(!has.django || !has.postgres || !has.redis)(`a live Django's ${engine} to PostgreSQL`, () => {
    it("keeps its sessions under load, and its logins, tokens and messages", async () => {
      const { url, ...connection } = await Effect.runPromise(newDatabase("postgres"))
      const [port, prefix] = [await freePort(), unique()]
      const settings = {
        SECRET_KEY: oldSecret,
        USE_TZ: true,
        DATABASES: { default: connection },
        SESSION_ENGINE: `django.contrib.sessions.backends.${engine}`,
        CACHES: { default: { BACKEND: "django_redis.cache.RedisCache", LOCATION: urls.redis, KEY_PREFIX: prefix } }
      }
      const args = ["-B", "test/django/peer.py", JSON.stringify({ port, settings })]
      const peer = await supervise({ command: python, args, ready: () => accepts(port) })
      onTestFinished(peer.stop)
      const django = async (jar, ...step) =>
        (await fetchWith(jar, `http://127.0.0.1:${port}/`, { method: "POST", body: JSON.stringify(step) })).body

      const cache = engine === "cached_db" ? urls.redis : undefined
      const from = { url: `django+${url}`, cache, prefix, secret: oldSecret, version, csrfUseSessions: true, limits }
      const to = { url, secret, limits }
      const [moved] = await start(to)
      const nodes = await start({ ...to, from }, { ...to, from })
      const jars = range(20).map(() => new Map())
      for (const jar of jars) await django(jar, "session", "update", { log: ["old"] })
      const copy = new Map(jars[1])
      await expectWhole(moved, await underLoad(nodes, jars))
      expect(await django(copy, "session", "get", "log")).toBe(null)

      const [ada, elsewhere, bob] = range(3).map(() => new Map())
      for (const [jar, name] of [
        [ada, "ada"],
        [bob, "bob"]
      ]) {
        await django(jar, "sign_up", name, "password")
        await django(jar, "login", name, "password")
      }
      await django(elsewhere, "login", "ada", "password")
      await django(ada, "change_password", "another")
      await django(ada, "add_message", "Welcome")
      const token = await django(ada, "token")

      const auth = Auth.make({ backends: [Django.modelBackend()], id: (user) => user.id })
      const name = Effect.map(auth.getUser, (user) => Option.getOrNull(user)?.username)
      const check = Effect.gen(function* () {
        const move = SessionStore.layerMove({ from: StoreUrl.layer(from), to: StoreUrl.layer(to) })
        const [moving, after] = yield* Effect.forEach([move, StoreUrl.layer(to)], (layer) =>
          site(Layer.merge(layer, clientAt(url)))
        )
        const page = yield* moving.browser(ada)(Effect.all([name, Django.messages.take, Csrf.verify(token)]))
        expect(page.body).toMatchObject(["ada", [{ text: "Welcome" }], null])
        expect((yield* moving.browser(elsewhere)(name)).body).toBe(null)
        yield* Effect.promise(() => nodes[0].get("/read", bob))
        expect([(yield* after.browser(ada)(name)).body, (yield* after.browser(bob)(name)).body]).toEqual(["ada", "bob"])
      })
      await Effect.runPromise(Effect.scoped(check))
    })
  })
}
