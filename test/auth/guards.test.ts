// Guards, `next`, logins on someone's behalf, and logins that end while a connection stays open.
import { Context, describe, Effect, expect, Fiber, HttpServerRequest, it, Option, TestClock } from "#test/effect"
import { Auth, CurrentSession, UserSessions } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import { secret } from "../support/engines.js"
import { site, withLogs } from "../support/http.js"
import { addToCart, shop } from "../support/shop.js"

it.effect("a guard tests the user, and answers 403 to one who fails", () =>
  Effect.gen(function* () {
    const { auth, browser, login, visitor } = yield* shop()
    const User = Context.Service("User")
    const visits = [yield* visitor(login("ada")), yield* visitor(login("bob")), browser()]
    const statuses = (handler) => Effect.forEach(visits, (visit) => Effect.map(visit(handler), ({ status }) => status))
    const isAda = (user) => user.id === "ada"
    expect(yield* statuses(auth.requireUser({ allow: isAda }))).toEqual([200, 403, 401])
    const guard = auth.guard(User, { allow: (user) => Effect.succeed(isAda(user)), redirectTo: "/login" })
    expect(yield* statuses(guard(Effect.map(User, ({ id }) => id)))).toEqual([200, 403, 303])
    expect(yield* statuses(auth.requireUser({ allow: async () => false }))).toEqual([403, 403, 401])
  })
)

it.effect.each([
  ["//evil.example/a?b=c", "/evil.example/a?b=c"],
  ["/\\evil.example", "/evil.example"],
  ["https://site.example//evil.example", "/evil.example"]
])("a guard's next for the request %s names no host", ([originalUrl, next]) =>
  Effect.gen(function* () {
    const { auth, browser } = yield* shop()
    const guard = Effect.flip(auth.requireUser({ redirectTo: "/login" }))
    const { body } = yield* browser()(
      Effect.provideService(guard, HttpServerRequest.HttpServerRequest, { originalUrl })
    )
    expect(body.location).toBe(`/login?next=${encodeURIComponent(next)}`)
  })
)

describe("safeNext", () => {
  it.each([
    ["/billing?tab=2#top", "/billing?tab=2#top"],
    ["/caf\xe9 au lait", "/caf%C3%A9%20au%20lait"],
    ["/a\r\nSet-Cookie: x=1", "/aSet-Cookie:%20x=1"]
  ])("keeps %j", (next, path) => expect(Auth.safeNext(next)).toBe(path))

  it.each([
    ...["//evil.example", "/\\evil.example", "/\t/evil.example", "/.//evil.example", "/a/..//evil.example", "//"],
    ...["https://evil.example", "javascript:alert(1)", " //evil.example", "billing", "", undefined, null, 7]
  ])("refuses %j", (next) => expect(Auth.safeNext(next, "/home")).toBe("/home"))
})

it.effect("a login on someone's behalf is not recent, and neither evicts them nor is evicted", () =>
  Effect.gen(function* () {
    const events = []
    const { auth, login, run, seenBy, visitor } = yield* shop({
      auth: (backend) => ({
        backends: [{ ...backend("password"), onLogin: ({ id }) => Effect.sync(() => events.push(`onLogin ${id}`)) }],
        maxSessions: 1,
        onEvent: ({ impersonator, user }) => Effect.sync(() => events.push(`${user.id} by ${impersonator}`))
      })
    })
    const ada = yield* visitor(login("ada"), addToCart("tea"))
    const staff = yield* visitor(login("bob"), addToCart("staff only"))
    events.length = 0
    yield* staff(login("ada", "password", { impersonator: "bob" }))
    expect(events).toEqual(["ada by bob"])
    const recent = (visit) => Effect.map(visit(auth.requireUser({ within: "1 hour" })), ({ status }) => status)
    expect([yield* recent(staff), yield* recent(ada)]).toEqual([401, 200])
    yield* ada(login("ada"))
    expect([yield* seenBy(staff), yield* seenBy(ada)]).toEqual([
      ["ada", []],
      ["ada", ["tea"]]
    ])
    expect((yield* staff(Effect.map(auth.impersonator, Option.getOrNull))).body).toBe("bob")
    expect((yield* run(UserSessions.list("ada"))).map(({ impersonator }) => impersonator)).toEqual([undefined, "bob"])
  })
)

it.effect("a backend's onLogin runs only for a login that was stored, and its failure is logged", () =>
  withLogs(function* (lines) {
    const onLogin = ({ id }) => Effect.fail(`no last_login for ${id}`)
    const { login, seenBy, visitor } = yield* shop({
      auth: (backend) => ({ backends: [{ ...backend("password"), onLogin }] })
    })
    yield* visitor(login("bob"), Effect.die("crash"))
    expect((yield* seenBy(yield* visitor(login("ada"))))[0]).toBe("ada")
    expect(lines.filter((line) => line.includes("last_login"))).toEqual([expect.stringContaining("for ada")])
  })
)

it.effect("a login by a backend that is not listed is anonymous and logged once, unless it is an alias", () =>
  withLogs(function* (lines) {
    const { login, visitor } = yield* shop()
    const visit = yield* visitor(login("ada", "link"))
    const other = (aliases) =>
      shop({ auth: (backend) => ({ backends: [{ ...backend("new"), aliases, passwordHash: (user) => user.hash }] }) })
    const [unaware, aware] = yield* Effect.all([other([]), other(["link"])])
    const ids = yield* Effect.forEach([unaware, unaware, aware], ({ userId }) => visit(userId))
    expect(ids.map(({ body }) => body)).toEqual([null, null, "ada"])
    expect(lines).toEqual([expect.stringMatching(/WARN.*link.*aliases/)])
  })
)

it.effect("a mistyped backend's name is given back with the right ones", () =>
  Effect.gen(function* () {
    const { browser, login } = yield* shop()
    const { body } = yield* browser()(
      Effect.catchDefect(login("ada", "lnik"), ({ message }) => Effect.succeed(message))
    )
    expect(body).toBe('backend must name one of: password, link. It was given "lnik".')
  })
)

describe.each([
  ["a logout", ({ auth }, visit) => visit(auth.logout)],
  ["a revocation", ({ run }) => run(UserSessions.revokeAll("ada"))],
  ["a password reset", ({ state }) => Effect.sync(() => (state.users.ada = { id: "ada", hash: "reset" }))],
  ["a deactivation", ({ state }) => Effect.sync(() => delete state.users.ada)]
])("on a connection that stays open, %s", (_, end) => {
  const connected = Effect.gen(function* () {
    const server = yield* shop()
    const visit = yield* server.visitor(server.login("ada"))
    let context
    yield* visit(Effect.map(Effect.andThen(server.userId, Effect.context()), (services) => void (context = services)))
    return { ...server, end: end(server, visit), onSocket: (effect) => Effect.provide(effect, context) }
  })

  it.effect("leaves no user after five seconds", () =>
    Effect.gen(function* () {
      const { end, onSocket, userId } = yield* connected
      yield* TestClock.adjust("1 minute")
      expect(yield* onSocket(userId)).toBe("ada")
      yield* Effect.andThen(end, TestClock.adjust("5 seconds"))
      expect(yield* onSocket(userId)).toBe(null)
    })
  )

  it.effect("completes the watcher, which an outage does not", () =>
    Effect.gen(function* () {
      const { auth, end, onSocket, state } = yield* connected
      let done = false
      const watcher = yield* Effect.forkChild(Effect.map(onSocket(auth.ended()), () => (done = true)))
      state.lookUp = Effect.fail("down")
      yield* TestClock.adjust("12 seconds")
      state.lookUp = Effect.void
      yield* TestClock.adjust("12 seconds")
      expect(done).toBe(false)
      yield* Effect.all([end, TestClock.adjust("5 seconds"), Fiber.join(watcher)])
    })
  )
})

it.effect("a connection sees what other requests saved, and cannot write after a logout", () =>
  Effect.gen(function* () {
    const { auth, login, visitor } = yield* shop()
    const visit = yield* visitor(login("ada"))
    let context
    const keep = Effect.map(Effect.context(), (services) => void (context = services))
    yield* visit(Effect.andThen(CurrentSession.keys, keep))
    yield* Effect.andThen(visit(addToCart("tea")), TestClock.adjust("5 seconds"))
    expect(yield* Effect.provide(CurrentSession.values, context)).toEqual([["tea"]])
    yield* Effect.andThen(visit(auth.logout), TestClock.adjust("5 seconds"))
    expect((yield* Effect.flip(Effect.provide(addToCart("milk"), context))).reason).toBe("Ended")
  })
)

it.effect("an onLogin that uses the session is logged as a failure, and does not hang the login", () =>
  withLogs(function* (lines) {
    const onLogin = () => addToCart("tea")
    const { login, seenBy, visitor } = yield* shop({
      auth: (backend) => ({ backends: [{ ...backend("password"), onLogin }] })
    })
    expect(yield* seenBy(yield* visitor(login("ada")))).toEqual(["ada", []])
    expect(lines).toEqual([expect.stringMatching(/failed after a login.*CurrentSession/s)])
  })
)

it.effect("on the cookie engine too, a connection has no user after a password reset", () =>
  Effect.gen(function* () {
    const { login, state, userId } = yield* shop()
    const visit = (yield* site(CookieStore.layer({ secret }))).browser()
    let context
    yield* visit(Effect.map(Effect.andThen(login("ada"), Effect.context()), (services) => void (context = services)))
    state.users.ada = { id: "ada", hash: "reset" }
    yield* TestClock.adjust("5 seconds")
    expect(yield* Effect.provide(userId, context)).toBe(null)
  })
)
