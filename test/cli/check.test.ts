import { afterAll, beforeAll, describe, Effect, expect, it, Redacted, SqlClient } from "#test/effect"
import { Engine, Serializer, Session, SessionStore } from "effect-session"
import * as Django from "effect-session/Django"
import * as MemoryStore from "effect-session/MemoryStore"
import * as StoreUrl from "effect-session/StoreUrl"
import { readdirSync, readFileSync } from "node:fs"
import { vi } from "vitest"
import { withConfig } from "#port/runtime"
import { trial } from "../../src/cli/check/trial.js"
import { variables } from "../../src/cli/check/check.js"
import { run as runInProcess } from "../../src/cli/run.js"
import { engines, has, scratch, secret, sqliteUrl, unique, urls } from "../support/engines.js"
import { freePort, redisCli, startRedis } from "../support/servers.js"
import { clientAt } from "../support/sql.js"
import { run } from "./process.js"

const other = "another secret, which signed none of these"

const on = (options, effect) => Effect.runPromise(Effect.provide(effect, StoreUrl.layer({ secret, ...options })))
const seed = async (options, data = { a: 1 }) => Redacted.value((await on(options, SessionStore.create(data))).key)
const query = (url, text) =>
  Effect.runPromise(
    Effect.provide(
      Effect.flatMap(SqlClient.SqlClient, (sql) => sql.unsafe(text)),
      clientAt(url)
    )
  )

/** Runs `check` on a place. Gives whether it passed, and the checklist with each finding on one line. */
const check = async (place, given = {}, ...args) => {
  const log = vi.spyOn(console, "log").mockImplementation(() => {})
  const flags = Object.entries(place).flatMap(([name, value]) => [`--${name}`, value])
  const command = withConfig(runInProcess("", ["check", ...flags, ...args]), { SESSION_SECRET: secret, ...given })
  const exit = await Effect.runPromiseExit(command)
  const lines = log.mock.calls.map(([line]) => line.replace(/\s+/g, " "))
  log.mockRestore()
  return { passed: exit._tag === "Success", lines, failures: lines.filter((line) => line.startsWith("FAIL")) }
}
const failsWith = (...patterns) => ({
  passed: false,
  failures: patterns.map((pattern) => expect.stringMatching(pattern))
})

/** Everything that a place holds, read without the library. */
const contents = async ({ cache, prefix, table, url }) => {
  const keysAt = (url) =>
    Promise.all(
      url
        .replace(/.*\/\//, "")
        .split(",")
        .map((node) => redisCli(node.split(":")[1], "KEYS", `${prefix}*`))
    )
  if (url.startsWith("file:")) return readdirSync(url.slice(5))
  if (url.startsWith("redis")) return keysAt(url)
  return [await query(url, `SELECT * FROM ${table}`), cache?.startsWith("redis") && (await keysAt(cache))]
}

for (const engine of engines.filter(({ name, users }) => users && name !== "memory")) {
  it.skipIf(engine.skip)(`${engine.name}: passes and leaves nothing behind, and tells a wrong secret`, async () => {
    const place = engine.place()
    await seed(place)
    const before = await contents(place)
    expect(await check(place)).toMatchObject({
      passed: true,
      lines: ["settings", "connect", "create", "compare-and-swap", "list", "delete", "sessions 1 of 1 opened."].map(
        (step) => `ok ${step}`
      )
    })
    expect(await check(place, { SESSION_SECRET: other })).toMatchObject(failsWith(/1 of 1.*signature.*SESSION_SECRET/))
    expect(await contents(place)).toEqual(before)
  })
}

for (const [name, skip, url] of [
  ["memcached", !has.memcached, urls.memcached],
  ["cookie", false, "cookie:"],
  ["django+cookie", false, "django+cookie:"]
]) {
  it.skipIf(skip)(`${name}: cannot be sampled, so a browser's cookie is tried`, async () => {
    const place = { url, ...(name === "memcached" && { prefix: unique() }) }
    const cookie = await seed(place)
    expect(await check(place)).toMatchObject({
      passed: true,
      lines: expect.arrayContaining(["ok create", expect.stringMatching(/cannot be sampled/)])
    })
    expect((await check(place, {}, cookie)).lines.at(-1)).toBe("ok cookie 1 of 1 opened.")
    expect(await check(place, { SESSION_SECRET: other }, cookie)).toMatchObject(failsWith(/signature/))
    expect((await check(place, {}, "k".repeat(32))).passed).toBe(false)
  })
}

it("memory: is tried afresh, and says that the server's sessions are out of reach", async () =>
  expect(await check({ url: "memory:" })).toMatchObject({
    passed: true,
    lines: expect.arrayContaining(["ok compare-and-swap", expect.stringMatching(/^note sessions .*inside your server/)])
  }))

it("tells another serializer, a fallback, another namespace and an empty store apart", async () => {
  const place = { url: `file:${scratch()}` }
  await on(place, SessionStore.save(Session.setExpiry(Session.empty, -1)))
  expect((await check(place)).lines.at(-1)).toMatch(/^note sessions None was found/)
  await seed({ ...place, serializer: Serializer.rich() }, { at: new Date(0) })
  expect(await check(place)).toMatchObject(failsWith(/could not be decoded.*SESSION_SERIALIZER/))
  await seed({ ...place, namespace: "admin" })
  const rotated = { SESSION_SERIALIZER: "rich", SESSION_SECRET: other, SESSION_SECRET_FALLBACKS: secret }
  const { lines, passed } = await check(place, rotated)
  expect([passed, ...lines.slice(-3)]).toEqual([
    true,
    "ok sessions 1 of 2 opened.",
    expect.stringMatching(/^note .*only with a fallback/),
    expect.stringMatching(/^note .*1 of 2 had another secret's/)
  ])
})

it("counts plain records apart from those under a fallback, and says what each value of encrypt makes of them", async () => {
  const place = { url: `file:${scratch()}` }
  await seed(place)
  await seed({ ...place, secret: other })
  await seed({ ...place, encrypt: true })
  const sessionsUnder = async (encrypt) => {
    const { lines } = await check(place, { SESSION_SECRET_FALLBACKS: other, SESSION_ENCRYPT: encrypt })
    return lines.slice(lines.indexOf("ok delete") + 1)
  }
  const fallback = expect.stringMatching(/^note sessions 1 of 3 opened only with a fallback/)
  expect(await sessionsUnder("false")).toEqual([
    "ok sessions 3 of 3 opened.",
    fallback,
    expect.stringMatching(/^note sessions 1 of 3 had been encrypted/)
  ])
  expect(await sessionsUnder("true")).toEqual([
    "ok sessions 3 of 3 opened.",
    fallback,
    expect.stringMatching(/^note sessions 2 of 3 had no encryption.*"required"/)
  ])
  expect(await sessionsUnder("required")).toEqual([
    "ok sessions 1 of 3 opened.",
    expect.stringMatching(/^FAIL sessions 2 of 3 had no encryption(?!.*SERIALIZER).*Set it to true/)
  ])
})

it.each([
  [
    "compare-and-swap",
    (driver) => ({ replace: (id, _, record) => Effect.andThen(driver.remove(id), driver.insert(id, record)) })
  ],
  ["delete", () => ({ remove: () => Effect.succeed(true) })],
  ["list", (driver) => ({ list: () => driver.list("nobody") })],
  ["create", () => ({ insert: () => Effect.fail(new Error("read-only")) })]
])("finds a store whose %s is wrong", async (step, fault) => {
  const broken = Effect.map(MemoryStore.driver(), (driver) => ({ ...driver, ...fault(driver) }))
  const findings = await Effect.runPromise(Effect.provide(trial(true), Engine.layer(broken, { secret })))
  expect(findings.filter(({ verdict }) => verdict === "FAIL")).toMatchObject([{ step }])
})

it("names a bad setting, and a server that is not there", async () => {
  expect(await check({ url: "cookie:" }, { SESSION_SECRET: "short" })).toMatchObject(failsWith(/^FAIL settings secret/))
  const { failures } = await check(
    { url: `redis://:hunter2@127.0.0.1:${await freePort()}` },
    { SESSION_STORE_TIMEOUT: "1" }
  )
  expect(failures).toEqual([expect.stringMatching(/^FAIL connect (?!.*hunter2)/)])
})

it.skipIf(!has.sqlite)("creates no SQLite file and no table", async () => {
  const directory = scratch()
  expect(await check({ url: `sqlite:${directory}/ap.db` })).toMatchObject(failsWith(/connect .*ap\.db/))
  expect(readdirSync(directory)).toEqual([])
  const url = sqliteUrl()
  await seed({ url })
  expect(await check({ url, table: "typo" })).toMatchObject(failsWith(/connect .*migrate/))
  expect(await query(url, "SELECT name FROM sqlite_master WHERE name LIKE 'typo%'")).toEqual([])
})

it("as a process: exits with 1 on a problem, fits 80 columns, and notes what has no effect", async () => {
  const env = {
    SESSION_SECRET: secret,
    SESSION_ENGINE: `django+file:${scratch()}`,
    SESSION_COOKIE_SECRUE: "1",
    SESSION_NAMESPACE: "a"
  }
  const { code, stderr, stdout } = await run(["check"], env)
  expect([code, stderr]).toEqual([1, "effect-session: Found 1 problem.\n"])
  expect(stdout).toMatch(
    /SESSION_COOKIE_SECRUE[^]*note +start-up +namespace[^]*FAIL +sessions +None[^]*SESSION_FILE_PATH/
  )
  expect(stdout.split("\n").filter((line) => line.length > 80)).toEqual([])
})

it("knows every variable that the source names", () => {
  const files = readdirSync("src", { recursive: true }).filter((file) => file.endsWith(".ts"))
  const named = files.flatMap((file) => [
    ...readFileSync(`src/${file}`, "utf8").matchAll(/(?:"|\/\*\* `)SESSION_(\w+)["`]/g)
  ])
  const unknown = new Set(named.map(([, name]) => name).filter((name) => !variables.includes(name)))
  expect([...unknown]).toEqual(["MANAGER"])
})

describe.skipIf(!has.redis || !has.sqlite)("beside Django", () => {
  // A server of its own, since the check looks at every database.
  let redis
  beforeAll(async () => void (redis = await startRedis()))
  afterAll(() => redis.stop())

  const database = async () => {
    const url = sqliteUrl()
    await query(
      url,
      "CREATE TABLE django_session (session_key varchar(40) PRIMARY KEY, session_data text, expire_date datetime)"
    )
    return `django+${url}`
  }

  it("notices an empty table and a wrong SECRET_KEY", async () => {
    const place = { url: await database() }
    expect(await check(place)).toMatchObject(failsWith(/None was found.*SESSION_ENGINE.*DATABASES/))
    await seed(place)
    expect(await check(place)).toMatchObject({
      passed: true,
      lines: expect.arrayContaining([expect.stringMatching(/set SESSION_CACHE/)])
    })
    expect(await check(place, { SESSION_SECRET: "other" })).toMatchObject(failsWith(/SECRET_KEY/))
  })

  it("notices a cache with the wrong database number, prefix, version or engine", async () => {
    await redisCli(redis.port, "FLUSHALL")
    const right = { url: `django+${redis.url}/2`, prefix: "site" }
    expect(await check(right)).toMatchObject(failsWith(/None was found.*CACHES/))
    await seed(right)
    expect(await check(right)).toMatchObject({
      passed: true,
      lines: expect.arrayContaining(["ok sessions 1 of 1 opened.", expect.stringMatching(/^ok Django's cache/)])
    })
    const cureOn = async (place) => (await check(place)).failures[0].replace(/.*To share them, /, "")
    expect(await cureOn({ ...right, url: `django+${redis.url}` })).toBe("use Redis database 2.")
    expect(await cureOn({ url: right.url })).toBe('set SESSION_KEY_PREFIX to "site".')
    expect(await cureOn({ url: await database(), cache: `${redis.url}/2`, prefix: "site" })).toMatch(
      /^use Django's cache engine/
    )
    expect(await redisCli(redis.port, "INFO", "keyspace")).toMatch(/^# Keyspace\s+db2:keys=1,\S*$/)

    await redisCli(redis.port, "FLUSHALL")
    const versioned = Django.layerCache({ secret, redis: { url: redis.url }, keyVersion: 3 })
    await Effect.runPromise(Effect.provide(SessionStore.create({ a: 1 }), versioned))
    expect(await cureOn({ url: `django+${redis.url}` })).toMatch(/keyVersion: 3/)
  })

  it("notices that cached_db's entries are in another database, where a logout would not evict them", async () => {
    await redisCli(redis.port, "FLUSHALL")
    const url = await database()
    const key = await seed({ url })
    await redisCli(redis.port, "-n", "2", "SET", `:1:django.contrib.sessions.cached_db${key}`, "a pickle")
    expect(await check({ url, cache: redis.url })).toMatchObject(failsWith(/use Redis database 2\.$/))
    expect((await check({ url, cache: `${redis.url}/2` })).passed).toBe(true)
    expect((await check({ url: `django+${redis.url}/2` })).failures[0]).toMatch(/use Django's cached_db engine/)
  })
})
