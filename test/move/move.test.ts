// Promise 15: a move logs nobody out.
import { describe, Effect, expect, it, Layer, Option, Redacted, Schema, SqlClient, TestClock } from "#test/effect"
import { Csrf, CurrentSession, Engine, Serializer, SessionStore, Throttle, UserSessions } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import * as Django from "effect-session/Django"
import * as MemoryStore from "effect-session/MemoryStore"
import * as SqlStore from "effect-session/SqlStore"
import * as Testing from "effect-session/Testing"
import { randomBytes } from "node:crypto"
import { readdirSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { setImmediate } from "node:timers/promises"
import { signing } from "../../src/format/signing.js"
import { begin, dataAt, request } from "../../src/testing/conformance/harness.js"
import { engineOver, newDriver } from "../support/drivers.js"
import { engines, has, scratch, secret, sqliteUrl } from "../support/engines.js"
import { storeCalls, withLogs } from "../support/http.js"
import { clientAt } from "../support/sql.js"
import { refusalOf, storeAt } from "../support/stores.js"
import {
  add,
  auth,
  authWith,
  carried,
  copyOf,
  logIn,
  nodeOn,
  oldOptions,
  scoped,
  seen,
  seenBy,
  stores,
  visitorOf
} from "./site.js"

const ada = ["ada", ["hat"]]
const nobody = [null, []]
const namesIn = (browser) => Effect.map(browser.cookies, Object.keys)
const loggedScoped = (test) => () => Effect.scoped(withLogs(test))

/** Starts a Layer once, so that the nodes of every step of a deploy have the same store. */
const started = (layer) => Effect.map(Layer.build(layer), Layer.succeedContext)

const memory = engines.find(({ name }) => name === "memory")
const djangos = ["file", "cookie"].map((name) => ({
  name: `Django's ${name}`,
  layer: (options) => storeAt(`django+${name}:${name === "file" ? scratch() : ""}`, options)
}))
const pairs = [
  ...[...engines, ...djangos].map((from) => [from, memory]),
  ...engines.filter((to) => to.server && to !== memory).map((to) => [engines.at(-1), to])
]

for (const [older, newer] of pairs) {
  it.live.skipIf(older.skip || newer.skip)(
    `from ${older.name} to ${newer.name}: ten first requests on two nodes make one session, which a logout ends`,
    loggedScoped(function* () {
      const limits = { timeout: 30 }
      const from = yield* started(older.layer({ ...oldOptions, limits }))
      const to = yield* started(newer.layer({ limits }))
      const nodes = yield* Effect.replicateEffect(nodeOn(SessionStore.layerMove({ from, to })), 2)
      const browser = yield* visitorOf(yield* nodeOn(from))
      const [copy, before] = [yield* copyOf(browser), yield* carried]
      const items = [..."0123456789"]
      yield* Effect.forEach(items, (item, i) => nodes[i % 2](browser.run(add(item))), { concurrency: "unbounded" })
      const [user, cart] = yield* (yield* nodeOn(to))(browser.run(seen))
      expect([user, cart.toSorted(), (yield* carried) - before]).toEqual(["ada", [...items, "hat"], 1])
      expect(yield* namesIn(browser)).toEqual(["__Host-sessionid"])
      yield* nodes[0](browser.run(auth.logout))
      expect([yield* namesIn(browser), yield* nodes[1](copy(seen))]).toEqual([[], nobody])
    })
  )
}

const changes = {
  "another store": {},
  cookies: { inCookies: true },
  "signed cookies": { inCookies: true, older: { encrypt: false } },
  "another secret": { shared: true, older: { cookie: {} } },
  "a secret that is now a fallback": { shared: true, newer: { secretFallbacks: [oldOptions.secret] } },
  "required encryption": { shared: true, older: { secret, encrypt: "required" } },
  "another namespace": { shared: true, older: { secret, cookie: {}, namespace: "old" } },
  "another cookie name": { shared: true, older: { secret } },
  "another cookie path": { older: { cookie: { name: "s", path: "/a" } }, newer: { cookie: { name: "s" } } }
}

for (const [name, change] of Object.entries(changes)) {
  describe(`from ${name}`, () => {
    it.effect(
      "a read carries the login, its device and the time that it has left, and later requests cost what they did",
      loggedScoped(function* (lines) {
        const world = stores({ ...change, newer: { ...change.newer, expiry: { age: "30 days" } } })
        const [old, moving, moved] = [yield* world.old(), yield* world.moving(), yield* world.moved()]
        const browser = yield* old(Testing.browser())
        const on = (node, handler) => node(browser.run(handler, "/a/"))
        yield* on(old, logIn)
        yield* TestClock.adjust("4 days")
        yield* on(moving, CurrentSession.session)
        const [{ device, expiresAt }] = yield* moved(UserSessions.list("ada"))
        expect([device, expiresAt.toJSON()]).toEqual([{ name: "phone" }, "1970-01-15T00:00:00.000Z"])
        // Nothing has looked the user up yet, so this is the first check of the old secret's auth hash.
        expect(yield* on(moved, seen)).toEqual(ada)

        const callsOf = (node, handler) =>
          Effect.flatMap(storeCalls, (before) =>
            Effect.map(Effect.andThen(on(node, handler), storeCalls), (after) => after - before)
          )
        expect([yield* callsOf(moving, Effect.void), yield* callsOf(moving, seen)]).toEqual([0, 1])
        expect([yield* callsOf(moving, add("cap")), yield* callsOf(moving, auth.logout)]).toEqual([2, 2])
        expect([yield* namesIn(browser), lines]).toEqual([[], []])
      })
    )

    it.effect(
      "a login that a change of password had ended stays ended",
      loggedScoped(function* (lines) {
        const world = stores(change)
        const browser = yield* (yield* world.old())(Testing.browser())
        yield* (yield* world.old())(browser.run(logIn, "/a/"))
        yield* (yield* world.moving())(browser.run(CurrentSession.session, "/a/"))
        expect(yield* (yield* world.moving())(browser.run(seenBy(authWith({ ada: "second" })), "/a/"))).toEqual(nobody)
        expect(lines.join()).toContain("PasswordChanged")
      })
    )

    it.effect(
      "each step of a rolling deploy serves what the nodes of the step before it do, and the other way round",
      loggedScoped(function* (lines) {
        const world = stores(change)
        const steps = yield* Effect.all([world.old(), world.paused(), world.moving(), world.moved()])
        const [stayer, cart] = [yield* steps[0](Testing.browser()), ["hat"]]
        const on = (node, browser, handler) => node(browser.run(handler, "/a/"))
        yield* on(steps[0], stayer, logIn)
        for (const [position, later] of steps.slice(1).entries()) {
          const earlier = steps[position]
          for (const [a, b] of [
            [earlier, later],
            [later, earlier]
          ]) {
            const token = yield* on(a, stayer, Effect.andThen(add(String(cart.length)), Csrf.token))
            cart.push(String(cart.length))
            expect(yield* on(b, stayer, Effect.andThen(Csrf.verify(token), seen))).toEqual(["ada", cart])

            const comer = yield* a(Testing.browser())
            yield* on(a, comer, add(`hat ${cart.length}`))
            yield* on(b, comer, auth.login({ user: "bob" }))
            expect(yield* on(a, comer, seen)).toEqual(["bob", [`hat ${cart.length}`]])
            yield* on(b, comer, auth.logout)
            expect([yield* on(a, comer, seen), yield* namesIn(comer)]).toEqual([nobody, []])
          }
        }
        expect(lines).toEqual([])
      })
    )
  })
}

it.effect(
  "where the stores share their records, a paused node's marker stays for a late logout to follow",
  scoped(function* () {
    const world = stores({ shared: true })
    const paused = yield* world.paused()
    const browser = yield* visitorOf(paused, add("cap"))
    const late = yield* copyOf(browser)
    yield* paused(browser.run(logIn))
    yield* paused(late(auth.logout))
    expect(yield* paused(browser.run(seen))).toEqual(nobody)
  })
)

it.effect(
  "a read that carries a session over gives its cookie the new attributes",
  scoped(function* () {
    const world = stores({ older: { cookie: { name: "s", path: "/a" } }, newer: { cookie: { name: "s" } } })
    const [old, moving] = [yield* world.old(), yield* world.moving()]
    const browser = yield* old(Testing.browser())
    yield* old(browser.run(add("hat"), "/a/"))
    yield* moving(browser.run(seen, "/a/"))
    expect(yield* moving(browser.run(seen, "/"))).toEqual([null, ["hat"]])
  })
)

it.effect(
  "a revocation warns if it can read none of the user's sessions in one of the stores",
  loggedScoped(function* (lines) {
    const world = stores()
    yield* Effect.forEach([yield* world.old(), yield* world.moved()], (node) => visitorOf(node))
    const mistaken = SessionStore.layerMove({ from: engineOver(world.drivers.from), to: engineOver(world.drivers.to) })
    expect(yield* Effect.provide(UserSessions.revokeAll("ada"), mistaken)).toBe(1)
    expect(lines).toEqual([expect.stringContaining("the old store's signature")])
  })
)

describe("old cookies", () => {
  it.effect(
    "two that stay as they are and are saved at once keep their own data",
    loggedScoped(function* () {
      const world = stores({ inCookies: true, older: { serializer: Serializer.rich() } })
      const old = yield* world.old()
      const around = (_, call) =>
        Effect.andThen(
          Effect.promise(() => setImmediate()),
          call
        )
      const moving = yield* world.moving({ around })
      const keys = yield* Effect.forEach([1, 2], (n) =>
        old(request(undefined, CurrentSession.set("when", new Date(n))))
      )
      const requests = yield* Effect.forEach(keys, (key) => moving(begin(key)))
      const save = ({ respond, run }) => Effect.andThen(run(CurrentSession.set("a", 1)), respond())
      const saved = yield* Effect.forEach(requests, save, { concurrency: 2 })
      expect(yield* moving(Effect.forEach(saved, dataAt))).toEqual([1, 2].map((n) => ({ a: 1, when: new Date(n) })))
    })
  )

  it.effect(
    "one of three chunks is carried over, and its chunks are removed",
    scoped(function* () {
      const world = stores({ inCookies: true, older: { cookie: {} } })
      const big = randomBytes(7000).toString("base64")
      const browser = yield* visitorOf(yield* world.old(), add(big))
      expect((yield* namesIn(browser)).length).toBe(3)
      expect(yield* (yield* world.moving())(browser.run(seen))).toEqual([null, [big]])
      expect(yield* namesIn(browser)).toEqual(["__Host-sessionid"])
    })
  )

  it.effect(
    "one leads to its session until it would have expired, and after a logout to nothing for as long",
    scoped(function* () {
      const world = stores({ inCookies: true })
      const moving = yield* world.moving()
      const copy = yield* copyOf(yield* visitorOf(yield* world.old()))
      yield* moving(copy(add("cap")))
      yield* TestClock.adjust("1 day")
      expect(yield* moving(copy(seen))).toEqual(["ada", ["hat", "cap"]])
      yield* moving(copy(auth.logout))
      yield* TestClock.adjust("12 days")
      expect([yield* moving(SessionStore.clearExpired), yield* moving(copy(seen))]).toEqual([0, nobody])
      yield* TestClock.adjust("1 day")
      expect([yield* moving(SessionStore.clearExpired), yield* moving(copy(seen))]).toEqual([1, nobody])
    })
  )

  it.effect(
    "a logout that is its first use keeps what it was told to keep",
    scoped(function* () {
      const world = stores({ inCookies: true })
      const [browser, moving] = [yield* visitorOf(yield* world.old()), yield* world.moving()]
      yield* moving(browser.run(authWith({}, { keepOnLogout: ["cart"] }).logout))
      expect(yield* moving(browser.run(seen))).toEqual([null, ["hat"]])
    })
  )

  it.effect(
    "two visitors with the same signed cookie do not come to share a session",
    scoped(function* () {
      const world = stores({ inCookies: true, older: { encrypt: false } })
      const [old, moving] = [yield* world.old(), yield* world.moving()]
      const [a, b] = [yield* visitorOf(old, add("hat")), yield* visitorOf(old, add("hat"))]
      expect(yield* a.cookies).toEqual(yield* b.cookies)
      yield* moving(a.run(add("private")))
      yield* TestClock.adjust("6 seconds")
      expect([yield* moving(a.run(seen)), yield* moving(b.run(seen))]).toEqual([[null, ["hat", "private"]], nobody])
    })
  )

  it.effect(
    "a revocation ends the sessions that have moved, and says that it could not reach the others",
    scoped(function* () {
      const world = stores({ inCookies: true })
      const moving = yield* world.moving()
      for (const revocation of [
        UserSessions.revokeAll("ada"),
        UserSessions.keepNewest("ada", 0),
        UserSessions.revokeEveryone
      ]) {
        const browser = yield* visitorOf(moving)
        expect((yield* Effect.flip(moving(revocation))).message).toMatch(/ended 1 .* could not reach/)
        expect(yield* moving(browser.run(seen))).toEqual(nobody)
      }
      const browser = yield* visitorOf(moving)
      expect((yield* Effect.flip(moving(browser.run(auth.revokeOthers)))).message).toContain("could not reach")
      const [{ handle }] = yield* moving(UserSessions.list("ada"))
      expect(yield* moving(UserSessions.revoke("ada", handle))).toBe(true)
    })
  )
})

it.effect(
  "a program's key stays the same, and deleting it before its first use ends it",
  scoped(function* () {
    const world = stores()
    const [old, moving, moved] = [yield* world.old(), yield* world.moving(), yield* world.moved()]
    const [kept, ended] = [yield* old(SessionStore.create({ a: 1 })), yield* old(SessionStore.create({ a: 2 }))]
    yield* moving(SessionStore.delete(ended.key))
    const exist = Effect.forEach([kept.key, ended.key], SessionStore.exists)
    expect(yield* Effect.all([moving(exist), moved(exist), old(exist)])).toEqual([
      [true, false],
      [true, false],
      [false, false]
    ])
  })
)

it.effect(
  "a session that the old store's settings have ended is not carried over, and both stores are swept",
  scoped(function* () {
    const world = stores()
    const moving = yield* world.moving()
    const [browser] = [
      yield* visitorOf(yield* world.old(), auth.login({ user: "ada" })),
      yield* moving(SessionStore.create())
    ]
    const stricter = engineOver(world.drivers.from, { ...oldOptions, expiry: { absoluteAge: "1 hour" } })
    const node = yield* nodeOn(SessionStore.layerMove({ from: stricter, to: engineOver(world.drivers.to) }))
    yield* TestClock.adjust("2 hours")
    expect(yield* node(browser.run(seen))).toEqual(nobody)
    yield* TestClock.adjust("14 days")
    expect(yield* moving(SessionStore.clearExpired)).toBe(2)
  })
)

it.effect(
  "a listing and maxSessions see both stores, and a handle outlives the move",
  loggedScoped(function* () {
    const world = stores()
    const [old, moving] = [yield* world.old(), yield* world.moving()]
    const [oldest, unmoved, moved] = yield* Effect.replicateEffect(visitorOf(old), 3)
    const handles = Effect.map(UserSessions.list("ada"), (all) => all.map(({ handle }) => handle))
    const before = yield* old(handles)
    yield* moving(moved.run(seen))
    expect(yield* moving(handles)).toEqual(before)
    const newest = yield* visitorOf(moving, authWith({}, { maxSessions: 3 }).login({ user: "ada" }))
    const users = yield* Effect.forEach([oldest, unmoved, moved, newest], (browser) => moving(browser.run(seen)))
    expect(users.map(([user]) => user)).toEqual([null, "ada", "ada", "ada"])
  })
)

it.effect(
  "a logout follows a marker that the old store has, and an impersonation keeps its anchor",
  scoped(function* () {
    const world = stores()
    const [old, moving] = [yield* world.old(), yield* world.moving()]
    const browser = yield* visitorOf(old, add("cap"))
    const late = yield* copyOf(browser)
    yield* old(browser.run(logIn))
    yield* moving(late(auth.logout))
    expect(yield* moving(browser.run(seen))).toEqual(nobody)

    const staff = yield* visitorOf(old)
    yield* old(staff.run(auth.login({ user: "bob", impersonator: "ada" })))
    expect(yield* moving(staff.run(seen))).toEqual(["bob", []])
    yield* moving(UserSessions.revokeAll("ada"))
    expect(
      yield* withLogs(function* () {
        return yield* moving(staff.run(seen))
      })
    ).toEqual(nobody)
  })
)

it.effect(
  "a request that an old, stricter cookie was held back from does not hide its login",
  scoped(function* () {
    const world = stores({ older: { cookie: { name: "old", sameSite: "strict" } } })
    const [browser, moving] = [yield* visitorOf(yield* world.old()), yield* world.moving()]
    yield* moving(browser.run(add("advert"), "/", { headers: { cookie: "", "sec-fetch-site": "cross-site" } }))
    expect(yield* moving(browser.run(seen))).toEqual(ada)
  })
)

for (const kind of [{}, { inCookies: true }, { shared: true }]) {
  it.effect(
    `a session with a value that the new serializer refuses goes on where it is, and the log says why: ${Object.keys(kind)}`,
    loggedScoped(function* (lines) {
      const world = stores({ ...kind, older: { serializer: Serializer.rich() } })
      const [old, moving] = [yield* world.old(), yield* world.moving()]
      const browser = yield* visitorOf(old, CurrentSession.set("when", new Date(2)))
      yield* moving(browser.run(add("1")))
      yield* moving(browser.run(auth.login({ user: "ada" })))
      expect(yield* moving(browser.run(Effect.all([seen, CurrentSession.get("when")])))).toEqual([
        ["ada", ["1"]],
        Option.some(new Date(2))
      ])
      expect(lines).toEqual([expect.stringMatching(/stays in the old store.*when/)])
      yield* moving(browser.run(CurrentSession.remove("when")))
      yield* moving(browser.run(seen))
      expect(yield* (yield* world.moved())(browser.run(seen))).toEqual(["ada", ["1"]])
    })
  )
}

describe("from Django", () => {
  const fromDjango = (options) =>
    Effect.gen(function* () {
      const directory = scratch()
      const from = yield* started(
        Django.layerFile({ secret: oldOptions.secret, directory, version: "5.2", ...options })
      )
      const to = yield* started(engineOver(newDriver()))
      const layers = [
        from,
        SessionStore.layerMove({ from, to, paused: true }),
        SessionStore.layerMove({ from, to }),
        to
      ]
      const [old, paused, moving, moved] = yield* Effect.forEach(layers, nodeOn)
      return { directory, moved, moving, old, paused }
    })

  for (const csrfUseSessions of [false, true]) {
    it.live(
      `its forms and messages hold, with csrfUseSessions ${csrfUseSessions}`,
      scoped(function* () {
        const { moved, moving, old, paused } = yield* fromDjango({ csrfUseSessions })
        const browser = yield* visitorOf(old)
        const passes = (node, token) => node(browser.run(Effect.isSuccess(Csrf.verify(token))))
        const older = yield* old(
          browser.run(Effect.andThen(Django.messages.add({ level: 20, text: "Hi" }), Csrf.token))
        )
        expect(yield* passes(moving, older)).toBe(true)
        expect(yield* moving(browser.run(Django.messages.take))).toMatchObject([{ text: "Hi" }])
        const newer = yield* moving(browser.run(Csrf.token))
        expect([yield* passes(moved, newer), yield* passes(paused, newer)]).toEqual([true, true])
        expect(yield* passes(moving, "x".repeat(64))).toBe(false)
        yield* moving(browser.run(auth.login({ user: "ada" })))
        expect(yield* passes(moving, older)).toBe(false)
      })
    )
  }

  it.live(
    "a pickle with a name that is not text stays, and a login there leaves no marker for Django to find",
    loggedScoped(function* (lines) {
      const { directory, moving } = yield* fromDjango({ serializer: "pickle", version: "4.2" })
      // pickle.dumps({0: "a"}, 2)
      const bytes = Buffer.from("80027d71004b005801000000617101732e", "hex")
      const seal = signing("django.contrib.sessions.SessionStore", [Redacted.make(oldOptions.secret)])
      const key = "k".repeat(32)
      writeFileSync(join(directory, `sessionid${key}`), seal.close({ bytes, compressed: false }, Date.now()))
      const browser = yield* moving(Testing.browser())
      yield* moving(browser.run(logIn, "/", { headers: { cookie: `sessionid=${key}` } }))
      expect([yield* moving(browser.run(seen)), readdirSync(directory).length]).toEqual([ada, 1])
      expect(lines).toEqual([expect.stringContaining("a name that is not text")])
    })
  )

  it.live(
    "the throttle keeps its counts in the new store",
    scoped(function* () {
      const { moving } = yield* fromDjango()
      expect(yield* moving(Effect.isSuccess(Layer.build(Throttle.layer())))).toBe(true)
    })
  )
})

it.live.skipIf(!has.sqlite)(
  "a session is not carried over inside a transaction that could take it away again",
  scoped(function* () {
    const world = stores()
    const layers = { from: engineOver(world.drivers.from, oldOptions), to: SqlStore.layer({ secret }) }
    const moving = yield* nodeOn(Layer.provideMerge(SessionStore.layerMove(layers), clientAt(sqliteUrl())))
    const browser = yield* visitorOf(yield* world.old())
    const rolledBack = Effect.flatMap(SqlClient.SqlClient, (sql) =>
      Effect.flip(sql.withTransaction(Effect.flatMap(seen, Effect.fail)))
    )
    expect([yield* moving(browser.run(rolledBack)), yield* moving(browser.run(seen))]).toEqual([ada, ada])
    expect(yield* world.recordsIn("from")).toEqual([])
  })
)

it("a pair that cannot be made safe is refused at start-up, with the reason", async () => {
  const [from, other] = [MemoryStore.layer(), MemoryStore.layer()]
  const narrow = Schema.fromJsonString(Schema.Struct({ theme: Schema.String }))
  const reasons = [
    [{ from, to: from }, "same Layer"],
    [{ from, to: CookieStore.layer({ secret }) }, "in cookies"],
    [{ from, to: Django.layerFile({ secret, directory: scratch() }) }, "Django's"],
    [{ from, to: MemoryStore.layer({ serializer: narrow }) }, "serializer"],
    [{ from: SessionStore.layerMove({ from, to: other }), to: MemoryStore.layer() }, "itself a move"],
    [{ from, to: other, paused: "soon" }, "true or false"],
    [{ from, to: other, pause: true }, "pause is not an option"],
    [{ from: CookieStore.layer({ secret: "short" }), to: other }, "In from: secret"],
    [{ from, to: MemoryStore.layer({ capacity: 0 }) }, "In to: capacity"]
  ]
  for (const [options, reason] of reasons) expect(await refusalOf(SessionStore.layerMove(options))).toContain(reason)
})

for (const paused of [false, true]) {
  describe(`conformance${paused ? ", paused" : ""}`, () => {
    const [from, to] = [newDriver(), newDriver()].map((driver) => Engine.layer(Effect.succeed(driver)))
    for (const { name, test } of Testing.conformance(SessionStore.layerMove({ from, to, paused }), { users: true })) {
      it.live(name, () =>
        withLogs(function* () {
          yield* test
        })
      )
    }
  })
}
