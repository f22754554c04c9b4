// What the third release added to the stored formats, which every release must open. Never edit the fixture.
import { Effect, expect, it, Option, TestClock } from "#test/effect"
import { CurrentSession, SessionStore, UserSessions } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import fixture from "../fixtures/formats-3.json"
import { dataAt } from "../../src/testing/conformance/harness.js"
import { answerOf, bank } from "../accounts/bank.js"
import { engineOver, newDriver } from "../support/drivers.js"

const { keys, oldCookies, oldSecret, secret } = fixture

/** Runs a test on a site whose store holds the fixture's records, at the time they were written. */
const sample = (title, test) =>
  it.effect(title, () =>
    Effect.gen(function* () {
      const driver = newDriver()
      for (const { id, ...record } of fixture.records) yield* driver.insert(id, record)
      yield* TestClock.setTime(fixture.writtenAt)
      const engine = (options) => engineOver(driver, { secret, ...options })
      const server = yield* bank({ auth: { name: "staff" }, engine: engine() })
      const browser = (name) => server.browser(new Map(Object.entries(fixture.browsers[name] ?? {})))
      yield* Effect.gen(() => test({ ...server, browser, driver, engine }))
    })
  )

sample("an impersonation under a named Auth holds until its anchor is revoked", function* ({ browser, run, userOf }) {
  expect(yield* userOf(browser("impersonating"))).toBe("bob")
  yield* run(UserSessions.revokeAll("ada"))
  expect(yield* userOf(browser("impersonating"))).toBe(null)
})

sample("a pending login can be finished", function* ({ auth, browser, finish }) {
  const visit = browser("pending")
  yield* visit(finish("111111"))
  const own = Effect.map(auth.sessions, (all) => all.find(({ current }) => current).device)
  expect((yield* visit(own)).body).toEqual({ name: "Phone" })
})

sample("the guest cookie opens its session", function* ({ browser }) {
  expect((yield* browser("guest")(Effect.map(CurrentSession.get("cart"), Option.getOrNull))).body).toBe(1)
})

sample("a login outlives its secret, and another a change of password that is half done", function* (server) {
  server.users.bob.hash = fixture.changedHash
  const users = ["formerSecret", "changingPassword"].map((name) => server.userOf(server.browser(name)))
  expect(yield* Effect.all(users)).toEqual(["ada", "bob"])
})

sample("the counts refuse a stranger, and the device cookie lets the owner in", function* ({ browser, logIn }) {
  const answers = ["stranger", "impersonating"].map((name) => answerOf(browser(name)(logIn("ada"))))
  expect(yield* Effect.all(answers)).toEqual([429, "in"])
})

sample("attempts that were left under way, with a minus sign, count too", function* ({ browser, driver, logIn }) {
  const { id, ...record } = fixture.records.find(({ text }) => text.includes("1800000900000,"))
  const text = record.text.replaceAll("1800000900000", "-1800000900000")
  expect(yield* driver.replace(id, record, { ...record, text })).toBe(true)
  yield* TestClock.adjust("1 minute")
  const { headers, status } = yield* browser("stranger")(logIn("ada"))
  expect([status, headers.get("retry-after")]).toEqual([429, "840"])
})

sample("a link's token names its user and address", function* ({ accounts, run }) {
  const found = yield* run(accounts.checkToken(fixture.token, "reset"))
  expect(found).toMatchObject({ user: { id: "ada" }, address: "ada@example.com" })
})

sample("encrypted records open, and a Buffer is one", function* ({ engine }) {
  const read = (key, options) => Effect.provide(dataAt(key), engine(options))
  expect(yield* read(keys.encrypted, { encrypt: "required" })).toEqual({ token: "hunter2" })
  expect(yield* read(keys.compressed, { encrypt: "required" })).toEqual({ token: "hunter2".repeat(500) })
  expect(yield* read(keys.bytes, { serializer: "rich" })).toStrictEqual({ bytes: Buffer.from("hi") })
})

sample("a move knows the cookies that it has carried over, ended and claimed", function* ({ engine }) {
  const to = engine({ limits: { timeout: "50 millis" } })
  const move = SessionStore.layerMove({ from: CookieStore.layer({ secret: oldSecret }), to })
  const found = Effect.forEach([oldCookies.carried, oldCookies.ended, oldCookies.claimed], dataAt)
  expect(yield* Effect.provide(found, move)).toEqual([{ n: 10 }, undefined, { n: 3 }])
})
