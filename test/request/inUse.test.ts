// What extends a session, and what must not.
import { DateTime, Duration, Effect, expect, it, Option, Schema, TestClock } from "#test/effect"
import { Csrf, CurrentSession, Session, UserSessions } from "effect-session"
import { Current } from "../../src/request/request.js"
import { engineOver } from "../support/drivers.js"
import { site } from "../support/http.js"
import { addToCart, Cart, shop } from "../support/shop.js"

const sliding = { store: { expiry: { age: "10 minutes", touchEvery: "1 minute" } } }
const minutesLeft = (visit) => Effect.map(visit(Effect.andThen(CurrentSession.passive, minutes)), ({ body }) => body)
const minutes = Effect.map(CurrentSession.timeLeft, Option.match({ onNone: () => 0, onSome: Duration.toMinutes }))

/** Runs effects in a request whose headers have gone, as a socket's messages are. */
const connect = (visit, first = Effect.void) =>
  Effect.gen(function* () {
    let request
    yield* visit(
      Effect.andThen(
        first,
        Effect.map(Current, (current) => void (request = current))
      )
    )
    return (effect) => Effect.provideService(effect, Current, request)
  })

it.effect("with sliding expiry, a socket that reads keeps its session, and writes once an interval", () =>
  Effect.gen(function* () {
    const { login, state, userId, visitor } = yield* shop(sliding)
    const inSocket = yield* connect(yield* visitor(login("ada")))
    let writes = 0
    state.around = (name, call) => ((writes += name === "replace" ? 1 : 0), call)
    const users = yield* Effect.replicateEffect(Effect.andThen(TestClock.adjust("30 seconds"), inSocket(userId)), 30)
    expect([users.at(-1), writes]).toEqual(["ada", 15])
  })
)

it.effect("a passive socket lets it lapse", () =>
  Effect.gen(function* () {
    const { login, userId, visitor } = yield* shop(sliding)
    const inSocket = yield* connect(yield* visitor(login("ada")), CurrentSession.passive)
    const later = Effect.andThen(TestClock.adjust("6 minutes"), inSocket(userId))
    expect(yield* Effect.replicateEffect(later, 2)).toEqual(["ada", null])
  })
)

it.effect("a form that is handed out late in a session's life still works when it has been filled in", () =>
  Effect.gen(function* () {
    const visit = yield* (yield* shop({ store: { expiry: { age: "60 minutes" } } })).visitor(Csrf.token)
    yield* Effect.all([TestClock.adjust("20 minutes"), visit(Csrf.token)])
    expect(yield* minutesLeft(visit)).toBe(40)
    yield* Effect.all([TestClock.adjust("39 minutes"), visit(Effect.andThen(CurrentSession.passive, Csrf.token))])
    expect(yield* minutesLeft(visit)).toBe(1)
    const token = (yield* visit(Csrf.token)).body
    yield* TestClock.adjust("20 minutes")
    expect((yield* visit(Csrf.verify(token))).status).toBe(200)
  })
)

it.effect.each([
  [
    "once",
    CurrentSession.once(Session.field("id", Schema.Number), { when: Option.isNone, run: () => Effect.succeed(1) })
  ],
  ["take", CurrentSession.take(Cart)],
  ["a first CSRF token", Csrf.token]
])("%s does not extend a passive request's session", ([, handler]) =>
  Effect.gen(function* () {
    const visit = yield* (yield* shop(sliding)).visitor(addToCart("tea"), CurrentSession.set("other", 1))
    yield* TestClock.adjust("4 minutes")
    expect((yield* visit(Effect.andThen(CurrentSession.passive, handler))).status).toBe(200)
    expect(yield* minutesLeft(visit)).toBe(6)
  })
)

it.effect("once absoluteAge is lowered, sessions are listed as they open, and revoked whether or not they do", () =>
  Effect.gen(function* () {
    const { driver, login, records, visitor } = yield* shop()
    yield* Effect.all([visitor(login("ada")), TestClock.adjust("2 hours")])
    const recent = yield* visitor(login("ada"))
    const { browser, run } = yield* site(engineOver(driver, { expiry: { absoluteAge: "1 hour" } }))
    const listed = yield* run(UserSessions.list("ada"))
    expect(
      listed.map(({ createdAt, expiresAt }) => DateTime.toEpochMillis(expiresAt) - DateTime.toEpochMillis(createdAt))
    ).toEqual([3_600_000])
    expect(yield* minutesLeft(browser(recent.jar))).toBe(60)
    expect([yield* run(UserSessions.revokeAll("ada")), yield* records]).toEqual([1, []])
  })
)
