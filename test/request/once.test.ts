// The conformance suite has the races across nodes; these are the other turns that `once` can take.
import { Cause, Effect, expect, Fiber, it, Latch, Layer, Schema, TestClock } from "#test/effect"
import { CurrentSession, Session, SessionStore } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import { begin, dataAt, request } from "../../src/testing/conformance/harness.js"
import { engineOver, intercept, newDriver } from "../support/drivers.js"
import { secret } from "../support/engines.js"
import { checkpoint } from "../support/http.js"
import { addToCart, overlap, shop } from "../support/shop.js"

const Token = Session.field("token", Schema.String, { default: () => "" })
const refresh = (run) => CurrentSession.once(Token, { when: (token) => token === "old", run: () => run })

/** Two nodes and a session. The first node can be cut off, and `polled` waits for the second to load twice. */
const setUp = Effect.gen(function* () {
  const driver = newDriver()
  const state = { crashed: false }
  const loaded = yield* Latch.make()
  const first = intercept(driver, (_, call) => (state.crashed ? Effect.fail("crashed") : call))
  const second = intercept(driver, (name, call) => (name === "get" ? Effect.tap(call, () => loaded.open) : call))
  const [a, b] = yield* Effect.forEach([first, second], (driver) => Layer.build(engineOver(driver)))
  const { key } = yield* Effect.provide(SessionStore.create({ token: "old" }), a)
  const call = (node, handler) => Effect.flatMap(Effect.provide(begin(key), node), ({ run }) => run(handler))
  const polled = Effect.replicateEffect(Effect.andThen(loaded.close, loaded.await), 2)
  return { a, b, call, key, polled, state, stored: Effect.provide(dataAt(key), b) }
})

it.effect("a holder that is slower than its lease keeps it", () =>
  Effect.gen(function* () {
    const [{ a, b, call, polled }, point] = yield* Effect.all([setUp, checkpoint])
    const holder = yield* Effect.forkChild(call(a, refresh(Effect.as(point.pause, "first"))))
    yield* point.reached
    const waiter = yield* Effect.forkChild(call(b, refresh(Effect.succeed("second"))))
    yield* Effect.replicateEffect(Effect.andThen(polled, TestClock.adjust("4 seconds")), 5)
    yield* Effect.andThen(polled, point.release)
    expect(yield* Fiber.joinAll([holder, waiter])).toEqual(["first", "first"])
  })
)

it.effect("a waiter takes over one lease after the holder's node has crashed", () =>
  Effect.gen(function* () {
    const [{ a, b, call, polled, state, stored }, point] = yield* Effect.all([setUp, checkpoint])
    yield* Effect.forkChild(call(a, refresh(Effect.as(point.pause, "first"))))
    yield* point.reached
    state.crashed = true
    const waiter = yield* Effect.forkChild(call(b, refresh(Effect.succeed("second"))))
    yield* Effect.all([polled, TestClock.adjust("9 seconds"), polled])
    expect(yield* stored).toEqual({ token: "old" })
    yield* TestClock.adjust("1 second")
    expect(yield* Fiber.join(waiter)).toBe("second")
  })
)

it.effect("a holder's failure is its own, and the next caller tries", () =>
  Effect.gen(function* () {
    const { a, b, call } = yield* setUp
    expect(yield* Effect.flip(call(a, refresh(Effect.fail("provider down"))))).toBe("provider down")
    expect(yield* call(b, refresh(Effect.succeed("second")))).toBe("second")
  })
)

it.effect("the result is stored though its caller was interrupted", () =>
  Effect.gen(function* () {
    const [{ a, b, call }, point] = yield* Effect.all([setUp, checkpoint])
    const holder = yield* Effect.forkChild(call(a, refresh(Effect.as(point.pause, "first"))))
    yield* Effect.all([point.reached, Fiber.interrupt(holder), point.release])
    expect(yield* call(b, refresh(Effect.succeed("second")))).toBe("first")
  })
)

it.effect("a logout meanwhile is not undone, and fails the holder and the waiter", () =>
  Effect.gen(function* () {
    const [{ a, b, call, key, polled, stored }, point] = yield* Effect.all([setUp, checkpoint])
    const holder = yield* Effect.forkChild(Effect.flip(call(a, refresh(Effect.as(point.pause, "first")))))
    yield* point.reached
    const waiter = yield* Effect.forkChild(Effect.flip(call(b, refresh(Effect.succeed("second")))))
    yield* Effect.all([polled, Effect.provide(request(key, CurrentSession.flush), a), point.release])
    const errors = yield* Fiber.joinAll([holder, waiter])
    expect([errors.map(({ reason }) => reason), yield* stored]).toEqual([["Ended", "Ended"], undefined])
  })
)

it.effect("two fibers of one request share a run, and its other changes wait for the response", () =>
  Effect.gen(function* () {
    const { a, call, stored } = yield* setUp
    let runs = 0
    const once = refresh(Effect.map(Effect.yieldNow, () => `run ${++runs}`))
    const handler = Effect.andThen(CurrentSession.set("other", 1), Effect.all([once, once], { concurrency: 2 }))
    expect([yield* call(a, handler), yield* stored]).toEqual([["run 1", "run 1"], { token: "run 1" }])
  })
)

it.effect("a session that is about to get a new key leaves nothing under the old one", () =>
  Effect.gen(function* () {
    const { a, call, stored } = yield* setUp
    const result = yield* call(a, Effect.andThen(CurrentSession.cycleKey, refresh(Effect.succeed("private"))))
    expect([result, yield* stored]).toEqual(["private", { token: "old" }])
  })
)

it.effect("the cookie engine refuses, and says why", () =>
  Effect.map(Effect.flip(request(undefined, refresh(Effect.succeed("new")))), (error) =>
    expect([error.reason, error.message]).toEqual(["Unsupported", expect.stringContaining("on the server")])
  ).pipe(Effect.provide(CookieStore.layer({ secret })))
)

it.effect("a lease that is no length of time is a defect that names it", () =>
  Effect.gen(function* () {
    const once = CurrentSession.once(Token, { when: () => true, run: () => Effect.succeed("new"), lease: "soon" })
    const { cause } = yield* Effect.exit(request(undefined, once))
    expect(Cause.squash(cause)).toMatchObject({ _tag: "SessionConfigError", setting: "lease" })
  }).pipe(Effect.provide(engineOver(newDriver())))
)

it.effect("once takes turns in a request that cycles its key", () =>
  Effect.gen(function* () {
    const server = yield* shop()
    const spent = []
    const run = (token) => Effect.sync(() => `new${spent.push(token)}`)
    const refresh = CurrentSession.once(Token, { when: (token) => token === "old", run })
    const visit = yield* server.visitor(CurrentSession.set(Token, "old"))
    yield* overlap(visit, { before: CurrentSession.cycleKey, meanwhile: visit(refresh), after: refresh })
    expect(spent).toEqual(["old"])
  })
)

it.effect("once keeps its result if the old value expires while it runs", () =>
  Effect.gen(function* () {
    const server = yield* shop()
    const Token = Session.field("token", Schema.String, { default: () => "none", expiresAfter: "10 minutes" })
    const visit = yield* server.visitor(CurrentSession.set(Token, "old"))
    yield* TestClock.adjust("599 seconds")
    const run = () => Effect.as(Effect.andThen(TestClock.adjust("2 seconds"), visit(addToCart("tea"))), "new")
    const { body } = yield* visit(CurrentSession.once(Token, { when: (token) => token !== "new", run }))
    expect(body).toBe("new")
  })
)

it.effect("two fibers of a visitor's first request share a run", () =>
  Effect.gen(function* () {
    let runs = 0
    const run = () => Effect.map(Effect.yieldNow, () => `run ${++runs}`)
    const once = CurrentSession.once(Token, { when: (token) => token === "", run })
    const visit = (yield* shop()).browser()
    expect((yield* visit(Effect.all([once, once], { concurrency: 2 }))).body).toEqual(["run 1", "run 1"])
  })
)

const moves = {
  "a login": ({ login }) => login("ada"),
  cycleKey: () => CurrentSession.cycleKey,
  "a change of password": ({ changePassword }) => changePassword
}

// The clock stands still, so a request that waited for the lease to run out would never be answered.
it.effect.each(Object.keys(moves))("after %s under a lease, the retry gets the holder's result at once", (move) =>
  Effect.gen(function* () {
    const [server, point] = yield* Effect.all([shop(), checkpoint])
    const visit = yield* server.visitor(server.login("ada"), CurrentSession.set(Token, "old"))
    const holder = yield* Effect.forkChild(visit(refresh(Effect.as(point.pause, "first"))))
    yield* Effect.all([point.reached, visit(moves[move](server)), point.release])
    expect((yield* Fiber.join(holder)).headers.get("retry-after")).toBe("1")
    expect((yield* visit(CurrentSession.get(Token))).body).toBe("first")
  })
)

it.effect("a holder that fails after the key has moved gives its lease up there", () =>
  Effect.gen(function* () {
    const [server, point] = yield* Effect.all([shop(), checkpoint])
    const visit = yield* server.visitor(CurrentSession.set(Token, "old"))
    const holder = yield* Effect.forkChild(
      visit(Effect.ignore(refresh(Effect.andThen(point.pause, Effect.fail("down")))))
    )
    yield* Effect.all([point.reached, visit(server.login("ada")), point.release, Fiber.join(holder)])
    const texts = yield* server.run(Effect.forEach(yield* server.records, ([, { text }]) => SessionStore.decode(text)))
    expect(JSON.stringify(texts)).not.toContain("_session_lease")
    expect((yield* visit(refresh(Effect.succeed("second")))).body).toBe("second")
  })
)
