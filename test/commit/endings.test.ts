// What a request commits when its session has changed under it, its headers or its client have gone, or it fails.
import { Effect, expect, Fiber, HttpServerResponse, it, Option, Schema } from "#test/effect"
import { CurrentSession, Session, SessionMiddleware, SessionStore } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import * as Testing from "effect-session/Testing"
import { Current, RequestSession } from "../../src/request/request.js"
import { isLease } from "../../src/session/reserved.js"
import { dataOf } from "../../src/session/state.js"
import { Store } from "../../src/store/service.js"
import { secret } from "../support/engines.js"
import { checkpoint, site } from "../support/http.js"
import { addToCart, Cart, overlap, shop } from "../support/shop.js"

const load = CurrentSession.session
const failure = Effect.succeed(HttpServerResponse.empty({ status: 500 }))

it.effect("a logout and a new login drop the data, though the key has moved meanwhile", () =>
  Effect.gen(function* () {
    const { auth, login, seenBy, visitor } = yield* shop()
    const visit = yield* visitor(login("ada"), addToCart("tea"))
    const after = Effect.andThen(auth.logout, login("ada"))
    yield* overlap(visit, { before: load, meanwhile: visit(CurrentSession.cycleKey), after })
    expect(yield* seenBy(visit)).toEqual(["ada", []])
  })
)

it.effect("one user's slow take gets nothing from a session that has been cleared for the next", () =>
  Effect.gen(function* () {
    const { login, seenBy, visitor } = yield* shop()
    const visit = yield* visitor(login("ada"), addToCart("tea"))
    const meanwhile = visit(Effect.andThen(CurrentSession.clear, addToCart("private")))
    const slow = yield* overlap(visit, { before: load, meanwhile, after: CurrentSession.take(Cart) })
    expect([slow.body, yield* seenBy(visit)]).toEqual([[], [null, ["private"]]])
  })
)

it.effect("after the headers, cycleKey fails and leaves the session under its key", () =>
  Effect.gen(function* () {
    const { key } = yield* Testing.respond()
    const { reason } = yield* Effect.flip(CurrentSession.cycleKey)
    expect([reason, yield* SessionStore.exists(key)]).toEqual(["HeadersSent", true])
  }).pipe(Effect.provide(Testing.layer({ a: 1 })))
)

it.effect("a logout that meets other writes is not bound by limits.attempts", () =>
  Effect.gen(function* () {
    const { auth, copyOf, login, records, visitor } = yield* shop({ store: { limits: { attempts: 1 } } })
    const visit = yield* visitor(login("ada"))
    const meanwhile = copyOf(visit)(addToCart("tea"))
    const { status } = yield* overlap(visit, { before: load, meanwhile, after: auth.logout })
    expect([status, yield* records]).toEqual([200, []])
  })
)

it.effect("with saveEveryRequest, a failed request that never used its session does not call the store", () =>
  Effect.gen(function* () {
    const { state, visitor } = yield* shop({ store: { expiry: { saveEveryRequest: true } } })
    const visit = yield* visitor(addToCart("tea"))
    const calls = []
    state.around = (name, call) => (calls.push(name), call)
    expect([(yield* visit(failure)).status, calls]).toEqual([500, []])
  })
)

it.effect("a take after a clear gets the request's own value, and leaves the stored one if the request fails", () =>
  Effect.gen(function* () {
    const { seenBy, visitor } = yield* shop()
    const visit = yield* visitor(addToCart("tea"))
    const takeOwn = Effect.all([CurrentSession.clear, addToCart("milk"), CurrentSession.take(Cart)])
    expect((yield* visit(Effect.andThen(takeOwn, failure))).status).toBe(500)
    expect(yield* seenBy(visit)).toEqual([null, ["tea"]])
    expect((yield* visit(takeOwn)).body[2]).toEqual(["milk"])
  })
)

it.effect("once replaces a value that the same request has just written", () =>
  Effect.gen(function* () {
    const Token = Session.field("token", Schema.String, { default: () => "" })
    const visit = yield* (yield* shop()).visitor(addToCart("tea"))
    const refresh = CurrentSession.once(Token, { when: (token) => token === "old", run: () => Effect.succeed("new") })
    expect((yield* visit(Effect.andThen(CurrentSession.set(Token, "old"), refresh))).body).toBe("new")
    expect((yield* visit(CurrentSession.get(Token))).body).toBe("new")
  })
)

it.effect("on a cookie engine, a flush after the headers fails, since it cannot remove the cookie", () =>
  Effect.gen(function* () {
    const visit = (yield* site(CookieStore.layer({ secret }))).browser()
    yield* visit(addToCart("tea"))
    const { body } = yield* visit(Effect.andThen(Testing.respond(), Effect.flip(CurrentSession.flush)))
    expect(body.reason).toBe("HeadersSent")
  })
)

it.effect("a first login whose client has gone stores no session", () =>
  Effect.gen(function* () {
    const { login, records, run } = yield* shop()
    const request = new RequestSession(yield* run(Store), { isGone: () => true })
    const error = yield* Effect.andThen(login("ada"), Testing.respond()).pipe(
      Effect.provideService(Current, request),
      Effect.flip,
      run
    )
    expect([error._tag, yield* records]).toEqual(["SessionInterrupted", []])
  })
)

it.effect("a retry from outside the middleware loads again a session whose load had failed", () =>
  Effect.gen(function* () {
    const middleware = (app) => Effect.retry(SessionMiddleware.make()(app), { times: 1 })
    const { state, visitor } = yield* shop({ middleware })
    const visit = yield* visitor(addToCart("tea"))
    let calls = 0
    state.around = (_, call) => (++calls === 1 ? Effect.fail("down") : call)
    expect([(yield* visit(CurrentSession.get(Cart))).body, calls]).toEqual([["tea"], 2])
  })
)

it.effect("a logout yields to other writers only a few times", () =>
  Effect.gen(function* () {
    const { auth, login, records, state, visitor } = yield* shop()
    const visit = yield* visitor(login("ada"))
    let conflicts = 0
    state.around = (name, call, args) =>
      name === "remove" && args[1] !== undefined ? Effect.sync(() => (conflicts++, false)) : call
    yield* visit(auth.logout)
    expect([conflicts, yield* records]).toEqual([5, []])
  })
)

it.effect(
  "a login that outlives an anonymous session takes over its data, but no lease that nobody could give up",
  () =>
    Effect.gen(function* () {
      const [{ login, seenBy, visitor }, point] = [yield* shop(), yield* checkpoint]
      const visit = yield* visitor(addToCart("tea"))
      const Basket = Session.field("basket", Schema.Number)
      const open = CurrentSession.once(Basket, { when: Option.isNone, run: () => Effect.as(point.pause, 1) })
      const holder = yield* Effect.forkChild(visit(open))
      yield* point.reached
      yield* overlap(visit, { before: load, meanwhile: visit(CurrentSession.flush), after: login("ada") })
      yield* Effect.andThen(point.release, Fiber.join(holder))
      const leases = Effect.map(load, (session) => Object.keys(dataOf(session)).filter(isLease))
      expect([yield* seenBy(visit), (yield* visit(leases)).body]).toEqual([["ada", ["tea"]], []])
    })
)
