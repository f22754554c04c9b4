import { describe, Effect, expect, it, SqlClient } from "#test/effect"
import { Auth, Serializer, Session, SessionStore } from "effect-session"
import * as StoreUrl from "effect-session/StoreUrl"
import { hash } from "node:crypto"
import { chmodSync, readdirSync, readFileSync, writeFileSync } from "node:fs"
import { request } from "../../src/testing/conformance/harness.js"
import recorded from "../fixtures/django-3.2.json"
import { anyone } from "../support/auth.js"
import { engines, has, scratch, secret, sqliteUrl } from "../support/engines.js"
import { exec, freePort } from "../support/servers.js"
import { clientAt, expiredRows } from "../support/sql.js"
import { bin, run } from "./process.js"

const json = async (...args) => JSON.parse((await run(...args)).stdout)
const on = (options, effect) => Effect.runPromise(Effect.provide(effect, StoreUrl.layer({ secret, ...options })))
const query = (url, text) =>
  Effect.runPromise(
    Effect.provide(
      Effect.flatMap(SqlClient.SqlClient, (sql) => sql.unsafe(text)),
      clientAt(url)
    )
  )

it("secret prints a new one each time", async () => {
  const [a, b] = await Promise.all([run(["secret"]), run(["secret"])])
  expect([a.stdout, a.stdout === b.stdout]).toEqual([expect.stringMatching(/^[\w-]{64}\n$/), false])
})

it("inspect opens an encrypted record from its text alone, with or without its expiry in front", async () => {
  const directory = scratch()
  await on({ url: `file:${directory}`, encrypt: true }, SessionStore.create({ a: 1 }))
  const text = readFileSync(`${directory}/${readdirSync(directory)[0]}`, "utf8")
  const env = { SESSION_SECRET: secret, SESSION_ENCRYPT: "required" }
  const both = await Promise.all([text, text.replace(/^\d+:/, "")].map((input) => json(["inspect", input], env)))
  expect(both).toEqual(Array(2).fill({ signature: "valid", data: { a: 1 } }))
})

it("during a move, the commands act on both stores and carry nothing over", async () => {
  const [from, to] = [scratch(), scratch()]
  const older = { url: `file:${from}`, secret: `${secret}, the old one` }
  const newer = { url: `file:${to}`, namespace: "new", encrypt: true }
  const logIn = request(undefined, Auth.make({ backends: [anyone()], id: String }).login({ user: "ada" }))
  const [key] = [await on(older, logIn), await on(newer, logIn)]
  await on(older, SessionStore.create(Session.setExpiry(Session.empty, new Date(1))))
  const env = {
    ...{ SESSION_ENGINE: newer.url, SESSION_SECRET: secret, SESSION_NAMESPACE: "new" },
    ...{ FROM_SESSION_ENGINE: older.url, FROM_SESSION_SECRET: older.secret, FROM_SESSION_NAMESPACE: "" }
  }
  const counts = () => [from, to].map((directory) => readdirSync(directory).length)
  expect([(await run(["clearsessions"], env)).code, counts()]).toEqual([0, [1, 1]])
  const [listed, inspected] = await Promise.all([json(["list", "ada"], env), json(["inspect", key], env)])
  expect([listed.length, inspected.data._auth_user_id, counts()]).toEqual([2, "ada", [1, 1]])
  expect([(await run(["revoke", "ada"], env)).stdout, counts()]).toEqual(["Ended 2 sessions.\n", [0, 0]])

  const failures = [{ FROM_SESSION_ENGINE: "cookie:" }, { FROM_SESSION_SECRET: "short" }, { FROM_SESSION_ENGINE: "" }]
  expect(await Promise.all(failures.map((more) => run(["revoke", "ada"], { ...env, ...more })))).toMatchObject([
    { code: 1, stderr: expect.stringContaining("could not reach") },
    { code: 1, stderr: expect.stringContaining("In the old store") },
    { code: 1, stderr: expect.stringContaining("FROM_SESSION_ENGINE") }
  ])
})

describe.skipIf(!has.sqlite)("on SQLite", () => {
  it("a mistyped path is named, and creates no file", async () => {
    const directory = scratch()
    const { code, stderr } = await run(["list", "--url", `sqlite:${directory}/ap.db`, "ada"], {
      SESSION_SECRET: secret
    })
    expect([code, stderr, readdirSync(directory)]).toEqual([1, expect.stringContaining(`${directory}/ap.db`), []])
  })

  it("migrate prints or creates the table, and a million expired rows go quietly in a 128 MB heap", async () => {
    const url = sqliteUrl()
    expect((await run(["migrate", "--url", "postgres:", "--table", "s", "--print"])).stdout).toMatch(
      /^CREATE TABLE IF NOT EXISTS "s" \([^]*timestamp[^]*;\n$/
    )
    expect(await run(["clearsessions", "--url", url])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("effect-session migrate")
    })
    expect((await run(["migrate"], { SESSION_ENGINE: url })).code).toBe(0)
    await on({ url }, SessionStore.create())
    await query(url, expiredRows("sqlite", "sessions", 1_000_000))
    expect(await run(["clearsessions", "--url", url], {}, ["--max-old-space-size=128"])).toEqual({
      code: 0,
      stdout: "",
      stderr: ""
    })
    expect(await query(url, "SELECT count(*) AS n FROM sessions")).toEqual([{ n: 1 }])
  })
})

it.skipIf(!has.terminal)("clearsessions shows progress on a terminal", async () => {
  const url = `file:${scratch()}`
  await on({ url }, SessionStore.save(Session.setExpiry(Session.empty, -1)))
  const { stdout } = await exec("script", ["-qec", `"$NODE" ${bin} clearsessions`, "/dev/null"], {
    env: { NODE: process.execPath, SESSION_ENGINE: url, PATH: process.env.PATH }
  })
  expect(stdout).toMatch(/Deleting expired sessions: 1.*Deleted 1 expired session\./s)
})

it("inspect decodes stored text, and says what it knows of the signature", async () => {
  const ours = await on(
    { url: "memory:", serializer: Serializer.rich() },
    SessionStore.encode({ big: 1n, at: new Date(0), text: "é" })
  )
  const encrypted = await on({ url: "cookie:" }, SessionStore.encode({ a: 1 }))
  const python2 = Buffer.concat([
    Buffer.from(`${"0".repeat(40)}:`),
    Buffer.from("80027d71015502696471028a0102732e", "hex")
  ]).toString("base64")
  const results = await Promise.all([
    json(["inspect", python2]),
    json(["inspect", `1800000000000:${ours}`]),
    json(["inspect", recorded.row], { SESSION_SECRET: secret }),
    json(["inspect", recorded.row], { SESSION_SECRET: "another" }),
    json(["inspect", encrypted], { SESSION_SECRET: secret })
  ])
  expect(results).toMatchObject([
    { signature: "not checked", data: { id: 2 } },
    { signature: "not checked", data: { big: "1", at: "1970-01-01T00:00:00.000Z", text: "é" } },
    { signature: "valid", data: { big: "18446744073709551617" } },
    { signature: "invalid", data: { text: "café 😀 \x7f" } },
    { signature: "valid", data: { a: 1 } }
  ])
  expect(await run(["inspect", encrypted])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("Set SESSION_SECRET")
  })
})

it("inspect says when a key or a text is the marker of a rotated key", async () => {
  const directory = scratch()
  const env = { SESSION_SECRET: secret, SESSION_ENGINE: `file:${directory}` }
  const key = "k".repeat(32)
  const text = await on({ url: "memory:" }, SessionStore.encode({ _session_moved: { at: Date.now() } }))
  writeFileSync(`${directory}/session-${hash("sha256", key)}`, `${Date.now() + 300_000}:${text}`)
  expect(await Promise.all([run(["inspect", key], env), json(["inspect", text], env)])).toMatchObject([
    { code: 1, stderr: expect.stringContaining("marker that a rotated key leaves") },
    { signature: "valid", note: expect.stringContaining("marker that a rotated key leaves") }
  ])
})

for (const engine of engines.filter(({ name }) =>
  ["file", "postgres cached in redis", "redis cluster"].includes(name)
)) {
  it.skipIf(engine.skip)(`inspect, list and revoke on ${engine.name}`, async () => {
    const [place, auth] = [engine.place(), Auth.make({ backends: [{ name: "any" }], id: (user) => user })]
    const env = {
      SESSION_SECRET: secret,
      SESSION_ENGINE: place.url,
      SESSION_CACHE: place.cache,
      SESSION_TABLE: place.table,
      SESSION_KEY_PREFIX: place.prefix
    }
    const keys = await on(
      place,
      Effect.forEach(["ada", "ada", "bob"], (user) =>
        request(undefined, auth.login({ user, device: { name: "phone" } }))
      )
    )
    const alive = () => on(place, Effect.forEach(keys, SessionStore.exists))
    const [found, listed] = await Promise.all([json(["inspect", keys[0]], env), json(["list", "ada"], env)])
    expect([found.data._auth_user_id, listed.map(({ device }) => device.name)]).toEqual(["ada", ["phone", "phone"]])
    expect((await run(["revoke", "--handle", listed[0].handle, "ada"], env)).stdout).toBe("Ended 1 session.\n")
    expect(await alive()).toEqual([true, false, true])
    await run(["revoke", "ada"], env)
    expect(await alive()).toEqual([false, false, true])
    await run(["revoke", "--everyone"], env)
    expect(await alive()).toEqual([false, false, false])
  })
}

it.skipIf(!has.sqlite)("revoke on Django's table warns that a cache may keep the sessions open", async () => {
  const url = sqliteUrl()
  await on({ url, table: "django_session" }, Effect.void)
  await on({ url: `django+${url}` }, SessionStore.create())
  expect(await run(["revoke", "--everyone", "--url", `django+${url}`], { SESSION_SECRET: secret })).toEqual({
    code: 0,
    stdout: "Ended 1 session.\n",
    stderr: expect.stringMatching(/cached_db.*still open there.*SESSION_CACHE/)
  })
})

describe("a command that had to pass something over fails", () => {
  // A new user namespace has no right that the files' modes do not give, even for root.
  it.skipIf(!has.mounts).each([["clearsessions"], ["revoke --everyone"]])("%s, on files", async (command) => {
    const directory = scratch()
    const url = `file:${directory}`
    await on({ url }, Effect.all([SessionStore.create(), SessionStore.save(Session.setExpiry(Session.empty, -1))]))
    const files = readdirSync(directory)
    for (const name of files) chmodSync(`${directory}/${name}`, 0)
    const env = { PATH: process.env.PATH, SESSION_SECRET: secret, SESSION_ENGINE: url }
    await expect(exec("unshare", ["-U", process.execPath, bin, ...command.split(" ")], { env })).rejects.toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/user who owns them[^]*may be incomplete/)
    })
    expect(readdirSync(directory)).toEqual(files)
  })

  it.skipIf(!has.sqlite)("revoke, with its cache down", async () => {
    const url = sqliteUrl()
    await on({ url }, SessionStore.create())
    const cache = `memcached://127.0.0.1:${await freePort()}`
    const result = await run(["revoke", "--everyone", "--url", url, "--cache", cache], { SESSION_SECRET: secret })
    expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(/use its cache[^]*may be incomplete/) })
  })
})

it.concurrent.each([
  [["clearsessions"], /SESSION_ENGINE\) is not set/],
  [["clearsessions", "--url", "memory:"], /memory engine/],
  [["list", "--url", "cookie:", "ada"], /cookie engine cannot find/],
  [["migrate", "--url", "django+sqlite:db"], /Django's own migrations/],
  [["revoke", "--url", "cookie:"], /--everyone/],
  [["inspect", "not a session"], /no known format/]
])("%j fails in one line", async (args, message) => {
  const { code, stderr, stdout } = await run(args, { SESSION_SECRET: secret })
  expect([code, stdout, stderr.trimEnd().split("\n")]).toEqual([1, "", [expect.stringMatching(message)]])
})
