// Requests that are still running when their browser's key changes.
import {
  describe,
  Effect,
  expect,
  HttpServerRequest,
  HttpServerResponse,
  it,
  Latch,
  Schema,
  TestClock
} from "#test/effect"
import { Csrf, CurrentSession, Flash, SessionMiddleware, SessionStore, UserSessions } from "effect-session"
import * as Testing from "effect-session/Testing"
import { get } from "node:http"
import { Current } from "../../src/request/request.js"
import { engineOver } from "../support/drivers.js"
import { secret } from "../support/engines.js"
import { checkpoint, site } from "../support/http.js"
import { addToCart, Cart, overlap, shop } from "../support/shop.js"

const Notices = Flash.make("notices", Schema.String)
const load = CurrentSession.session
const keyOf = (visit) => [...visit.jar.values()][0]

const moves = {
  "a login": ({ login }) => login("ada"),
  cycleKey: () => CurrentSession.cycleKey,
  "a password change": ({ changePassword }) => changePassword
}

describe.each(Object.keys(moves))("after %s has moved the key", (move) => {
  describe.each([
    ["had loaded the session", load],
    ["had not touched it", Effect.void]
  ])("an earlier request that %s", (_, before) => {
    const late = (after) =>
      Effect.gen(function* () {
        const server = yield* shop()
        const visit = yield* server.visitor(server.login("ada"), addToCart("tea"), Notices.add("hello"))
        const old = server.copyOf(visit)
        const meanwhile = visit(moves[move](server))
        const response = yield* overlap(visit, { before, meanwhile, after: after(server) })
        return { ...server, old, response, visit, seen: yield* server.seenBy(visit) }
      })

    it.effect.each([
      ["writes", addToCart("milk")],
      ["adds a flash message", Notices.add("late")],
      ["removes", CurrentSession.remove(Cart)],
      ["pops", CurrentSession.pop(Cart)],
      ["clears", CurrentSession.clear],
      ["takes", Notices.take],
      ["asks for a CSRF token", Csrf.token]
    ])("and %s is refused, and may be sent again", ([, handler]) =>
      Effect.gen(function* () {
        const { response, seen, visit } = yield* late(() => handler)
        expect([response.status, response.headers.get("retry-after"), response.cookies]).toEqual([400, "1", []])
        expect(seen).toEqual(["ada", ["tea"]])
        expect((yield* visit(handler)).status).toBe(200)
      })
    )

    it.effect("and logs out ends the session under the new key", () =>
      Effect.gen(function* () {
        const { records, response, run, visit } = yield* late(({ auth }) => auth.logout)
        expect([response.status, visit.jar.size, (yield* records).length]).toEqual([200, 0, 1])
        expect(yield* run(UserSessions.list("ada"))).toEqual([])
      })
    )

    it.effect("and logs in as the same user keeps the data, in one session", () =>
      Effect.gen(function* () {
        const { old, response, run, seen, seenBy } = yield* late(({ login }) =>
          move === "a password change" ? login("ada") : Effect.andThen(login("ada"), addToCart("milk"))
        )
        expect([response.status, seen[0], yield* seenBy(old)]).toEqual([200, "ada", [null, []]])
        expect(seen[1]).toEqual(move === "a password change" ? ["tea"] : ["tea", "milk"])
        expect((yield* run(UserSessions.list("ada"))).length).toBe(1)
      })
    )

    it.effect("and logs in as another user gets an empty session", () =>
      Effect.map(
        late(({ login }) => login("bob")),
        ({ seen }) => expect(seen).toEqual(["bob", []])
      )
    )
  })
})

it.effect("the old key reads an empty session, and starts afresh once the browser has plainly missed the new one", () =>
  Effect.gen(function* () {
    const { auth, copyOf, login, seenBy, visitor } = yield* shop()
    const visit = yield* visitor(addToCart("tea"))
    const [old, planted] = [copyOf(visit), copyOf(visit)]
    yield* visit(login("ada"))
    expect([yield* seenBy(old), (yield* old(addToCart("milk"))).status]).toEqual([[null, []], 400])
    yield* TestClock.adjust("6 seconds")
    yield* old(addToCart("milk"))
    yield* planted(auth.logout)
    expect([yield* seenBy(old), yield* seenBy(visit)]).toEqual([
      [null, ["milk"]],
      ["ada", ["tea"]]
    ])
  })
)

it.effect("a request that began before the move is refused minutes later, whatever later ones did", () =>
  Effect.gen(function* () {
    const { auth, copyOf, login, visitor } = yield* shop()
    const visit = yield* visitor(addToCart("tea"))
    const old = copyOf(visit)
    const meanwhile = Effect.all([visit(login("ada")), TestClock.adjust("4 minutes"), old(auth.logout)])
    expect(yield* overlap(visit, { meanwhile, after: addToCart("milk") })).toMatchObject({ status: 400, cookies: [] })
  })
)

it.effect("a write does not outlast a change of user, or a logout that starts a new session", () =>
  Effect.gen(function* () {
    const { auth, login, visitor } = yield* shop()
    for (const change of [login("bob"), Effect.andThen(auth.logout, Notices.add("bye"))]) {
      const visit = yield* visitor(login("ada"))
      const response = yield* overlap(visit, { meanwhile: visit(change), after: addToCart("milk") })
      expect(response).toMatchObject({ status: 400, cookies: [] })
    }
  })
)

it.effect("a planted key gains nothing from a session that moved without a login", () =>
  Effect.gen(function* () {
    const { copyOf, login, seenBy, visitor } = yield* shop()
    const visit = yield* visitor(addToCart("tea"))
    const planted = copyOf(visit)
    yield* visit(Effect.andThen(CurrentSession.cycleKey, addToCart("private")))
    expect(yield* planted(login("bob"))).toMatchObject({ status: 400, cookies: [] })
    // Nor from having moved the session itself: the visitor's login must not land under a key that it knows.
    const victim = yield* visitor(login("ada"))
    const thief = copyOf(victim)
    yield* thief(CurrentSession.cycleKey)
    yield* victim(login("ada"))
    expect([(yield* seenBy(victim))[0], (yield* seenBy(thief))[0]]).toEqual(["ada", null])
  })
)

it.effect("a login form sent twice passes its CSRF check twice, and both responses carry one key", () =>
  Effect.gen(function* () {
    const { browser, login, seenBy } = yield* shop()
    const visit = browser()
    const token = (yield* visit(Effect.andThen(addToCart("tea"), Csrf.token))).body
    const form = Effect.andThen(Csrf.verify(token), login("ada"))
    let first
    const meanwhile = Effect.map(visit(form), (response) => (first = response))
    const second = yield* overlap(visit, { meanwhile, after: form })
    expect([first.status, second.status, second.cookies[0].value]).toEqual([200, 200, first.cookies[0].value])
    expect(yield* seenBy(visit)).toEqual(["ada", ["tea"]])
  })
)

it.effect.each([
  ["takes a flash", Notices.take],
  ["asks for a first CSRF token", Csrf.token],
  ["saves", Effect.andThen(addToCart("milk"), CurrentSession.save)],
  ["logs out and saves", Effect.andThen(CurrentSession.flush, CurrentSession.save)]
])("a page that %s and is then slow sends no cookie after another tab's login", ([, before]) =>
  Effect.gen(function* () {
    const { login, seenBy, visitor } = yield* shop()
    const visit = yield* visitor(Notices.add("hello"))
    expect(yield* overlap(visit, { before, meanwhile: visit(login("ada")) })).toMatchObject({
      status: 200,
      cookies: []
    })
    expect((yield* seenBy(visit))[0]).toBe("ada")
  })
)

it.effect("a page that saved early still renews a key that is alive", () =>
  Effect.gen(function* () {
    const visit = yield* (yield* shop()).visitor(Notices.add("hello"))
    const key = keyOf(visit)
    expect((yield* visit(Notices.take)).cookies).toMatchObject([{ value: key, "max-age": "1209600" }])
  })
)

it.effect(
  "the renewed cookie has its lifetime on a store that does not give deadlines back, as Django's caches do not",
  () =>
    Effect.gen(function* () {
      const { state, visitor } = yield* shop()
      const visit = yield* visitor(Notices.add("hello"))
      state.around = (name, call) =>
        name === "get" ? Effect.map(call, (record) => ({ ...record, expiresAt: Infinity })) : call
      expect((yield* visit(Notices.take)).cookies).toMatchObject([{ "max-age": "1209600" }])
    })
)

it.effect.each([["interruptible"], ["uninterruptible"]])(
  "a client that disconnects during an %s login keeps the session it had",
  ([mode]) =>
    Effect.gen(function* () {
      const [point, closed, done] = yield* Effect.all([checkpoint, Latch.make(), Latch.make()])
      const middleware = (app) => Effect[mode](Effect.ensuring(SessionMiddleware.make()(app), done.open))
      const { login, records, seenBy, state, urlFor, visitor } = yield* shop({ middleware })
      const visit = yield* visitor(login("ada"), addToCart("tea"))
      yield* done.close
      state.around = (name, call) => (name === "insert" ? Effect.andThen(point.pause, call) : call)
      const watchSocket = Effect.map(HttpServerRequest.HttpServerRequest, ({ source }) =>
        source.socket.once("close", () => Latch.openUnsafe(closed))
      )
      const headers = { cookie: `__Host-sessionid=${keyOf(visit)}` }
      const client = get(urlFor(Effect.andThen(watchSocket, login("ada"))), { headers }).on("error", () => {})
      yield* point.reached
      client.destroy()
      yield* Effect.all([closed.await, point.release, done.await])
      expect([yield* seenBy(visit), (yield* records).length]).toEqual([["ada", ["tea"]], 1])
    })
)

it.effect("a stream that keeps writing does not stop pages from renewing the cookie", () =>
  Effect.gen(function* () {
    const { visitor } = yield* shop({ store: { expiry: { age: 100, touchEvery: "10 seconds" } } })
    const visit = yield* visitor(addToCart("tea"))
    let stream
    yield* visit(Effect.map(Effect.andThen(load, Current), (request) => void (stream = request)))
    const write = Effect.provideService(CurrentSession.set("tick", 1), Current, stream)
    const renewals = []
    for (let round = 0; round < 4; round++) {
      yield* Effect.andThen(TestClock.adjust("6 seconds"), write)
      // The stream also writes between the page's load and its touch.
      const page = yield* overlap(visit, {
        before: load,
        meanwhile: Effect.provideService(CurrentSession.set("tock", round), Current, stream)
      })
      renewals.push(page.cookies.length)
    }
    expect(renewals).toEqual([0, 1, 0, 1])
  })
)

it.effect("one user's slow write does not land in the session of the next", () =>
  Effect.gen(function* () {
    const { login, seenBy, visitor } = yield* shop()
    const visit = yield* visitor(login("ada"))
    const slow = yield* overlap(visit, { before: addToCart("private"), meanwhile: visit(CurrentSession.clear) })
    yield* visit(login("bob"))
    expect([slow.status, yield* seenBy(visit)]).toEqual([400, ["bob", []]])
  })
)

it.effect("a logout is not held off by someone who keeps writing to the session", () =>
  Effect.gen(function* () {
    const { auth, login, records, state, visitor } = yield* shop()
    const visit = yield* visitor(login("ada"))
    state.around = (name, call, args) => (name === "remove" && args[1] !== undefined ? Effect.succeed(false) : call)
    expect([(yield* visit(auth.logout)).status, yield* records]).toEqual([200, []])
  })
)

it.effect("a logout that keeps meeting writes still ends a session that moves at the last moment", () =>
  Effect.gen(function* () {
    const { auth, copyOf, login, seenBy, state, visitor } = yield* shop()
    const visit = yield* visitor(login("ada"))
    const thief = copyOf(visit)
    state.around = (name, call, args) => {
      if (name !== "remove") return call
      if (args[1] !== undefined) return Effect.succeed(false)
      state.around = (_, call) => call
      return Effect.andThen(thief(CurrentSession.cycleKey), call)
    }
    const old = keyOf(thief)
    expect((yield* visit(auth.logout)).status).toBe(200)
    expect([keyOf(thief) === old, yield* seenBy(thief)]).toEqual([false, [null, []]])
  })
)

it.effect("the CSRF secret that follows a login is never stored under the old key", () =>
  Effect.gen(function* () {
    const { copyOf, login, visitor } = yield* shop()
    const visit = yield* visitor(addToCart("tea"))
    const planted = copyOf(visit)
    const token = (yield* visit(Effect.andThen(login("ada"), Csrf.token))).body
    const statusIn = (browser) => Effect.map(browser(Csrf.verify(token)), ({ status }) => status)
    expect([yield* statusIn(visit), yield* statusIn(planted)]).toEqual([200, 403])
  })
)

it.effect("a logout stands when the session that should follow it cannot be saved", () =>
  Effect.gen(function* () {
    const { auth, login, records, visitor } = yield* shop({ store: { limits: { size: 1000 } } })
    const visit = yield* visitor(login("ada"))
    const response = yield* visit(Effect.andThen(auth.logout, addToCart("x".repeat(2000))))
    expect([response.status, yield* records]).toEqual([500, []])
  })
)

describe("the marker", () => {
  it.effect("holds no key and no data, is no session, and is swept within minutes", () =>
    Effect.gen(function* () {
      const { login, records, run, visitor } = yield* shop()
      const visit = yield* visitor(addToCart("private"))
      const old = keyOf(visit)
      yield* visit(login("ada"))
      const texts = yield* run(Effect.forEach(yield* records, ([, { text }]) => SessionStore.decode(text)))
      const marker = texts.find((data) => "_session_moved" in data)
      expect(JSON.stringify(marker)).not.toMatch(new RegExp(`${old}|${keyOf(visit)}|private|ada`))
      expect([yield* run(SessionStore.exists(old)), yield* run(UserSessions.revokeEveryone)]).toEqual([false, 1])
      yield* TestClock.adjust("5 minutes")
      expect([yield* run(SessionStore.clearExpired), yield* records]).toEqual([1, []])
    })
  )

  it.effect("is followed by a node that has the writer's secret only as a fallback", () =>
    Effect.gen(function* () {
      const { auth, copyOf, driver, login, seenBy, visitor } = yield* shop()
      const visit = yield* visitor(login("ada"))
      const old = copyOf(visit)
      yield* visit(CurrentSession.cycleKey)
      const newer = yield* site(engineOver(driver, { secret: "n".repeat(32), secretFallbacks: [secret] }))
      yield* newer.browser(old.jar)(auth.logout)
      expect(yield* seenBy(visit)).toEqual([null, []])
    })
  )

  it.effect("is left out where the size limit has no room for it", () =>
    Effect.gen(function* () {
      const { key } = yield* Effect.andThen(CurrentSession.cycleKey, Testing.respond())
      expect(yield* SessionStore.exists(key)).toBe(true)
    }).pipe(Effect.provide(Testing.layer({ a: 1 }, { limits: { size: 20 } })))
  )
})

it.effect("a login that revokes the others can be sent twice", () =>
  Effect.gen(function* () {
    const server = yield* shop()
    const visit = yield* server.visitor(addToCart("tea"))
    const twin = server.copyOf(visit)
    const form = Effect.andThen(server.login("ada"), server.auth.revokeOthers)
    yield* visit(form)
    yield* twin(form)
    expect([yield* server.seenBy(visit), yield* server.seenBy(twin)]).toEqual([
      ["ada", ["tea"]],
      ["ada", ["tea"]]
    ])
  })
)

it.effect("a live key wins over a marker among two cookies", () =>
  Effect.gen(function* () {
    const server = yield* shop()
    const visit = yield* server.visitor(addToCart("tea"))
    const [[name, old]] = visit.jar
    yield* visit(server.login("ada"))
    const cookie = `${name}=${visit.jar.get(name)}; ${name}=${old}`
    expect((yield* server.browser()(server.userId, { headers: { cookie } })).body).toBe("ada")
  })
)

it.effect("switching users leaves a marker when the handler fails with its redirect", () =>
  Effect.gen(function* () {
    const server = yield* shop()
    const visit = yield* server.visitor(server.login("ada"))
    const redirect = Effect.fail(HttpServerResponse.redirect("/", { status: 303 }))
    yield* overlap(visit, { meanwhile: visit(Effect.andThen(server.login("bob"), redirect)), after: addToCart("tea") })
    expect(yield* server.seenBy(visit)).toEqual(["bob", []])
  })
)

it.effect("a slow login page for an outdated session does not replace a later login", () =>
  Effect.gen(function* () {
    const server = yield* shop()
    const visit = yield* server.visitor(server.login("ada"))
    server.state.users.ada = { id: "ada", hash: "reset" }
    yield* overlap(visit, {
      before: Effect.andThen(server.userId, Notices.add("Please log in")),
      meanwhile: Effect.andThen(visit(server.userId), visit(server.login("ada")))
    })
    expect(yield* server.seenBy(visit)).toEqual(["ada", []])
  })
)
