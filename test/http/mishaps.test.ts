// What a request does when something fails, or is cut short, half-way through it.
import {
  Duration,
  Effect,
  expect,
  Fiber,
  HttpServerResponse,
  it,
  Option,
  Schema,
  Stream,
  TestClock
} from "#test/effect"
import { Auth, Csrf, CurrentSession, Session, SessionStore } from "effect-session"
import * as Django from "effect-session/Django"
import * as MemoryStore from "effect-session/MemoryStore"
import * as Testing from "effect-session/Testing"
import { existsSync, mkdirSync, writeFileSync } from "node:fs"
import { request } from "node:http"
import { join } from "node:path"
import { anyone } from "../support/auth.js"
import { engineOver, intercept, newDriver } from "../support/drivers.js"
import { scratch, secret } from "../support/engines.js"
import { checkpoint, site } from "../support/http.js"

const Count = Session.field("count", Schema.Number, { default: () => 0 })
const increment = CurrentSession.update(Count, (n) => n + 1)
const outcome = (effect) => Effect.match(effect, { onFailure: ({ reason }) => reason, onSuccess: () => "done" })
const backends = [anyone()]

/** A site with one visitor who has a session; `state.around` then intercepts the driver's calls. */
const visiting = Effect.gen(function* () {
  const state = { around: (_, call) => call }
  const server = yield* site(engineOver(intercept(newDriver(), (name, call) => state.around(name, call))))
  const visit = server.browser()
  const [{ value: key }] = (yield* visit(increment)).cookies
  return { ...server, state, visit, key }
})

it.effect.each([
  ["save", Effect.retry(CurrentSession.save, { times: 2 }), 2],
  ["take", CurrentSession.take(Count), 0]
])("a %s whose reply was lost is not committed again, nor called a success", ([, commit, stored]) =>
  Effect.gen(function* () {
    const { state, visit } = yield* visiting
    let writes = 0
    state.around = (name, call) =>
      name === "replace" && ++writes === 1 ? Effect.andThen(call, Effect.fail("lost")) : call
    const { body } = yield* visit(Effect.andThen(increment, outcome(commit)))
    expect([body, writes, (yield* visit(CurrentSession.get(Count))).body]).toEqual(["Unavailable", 1, stored])
  })
)

it.effect("a handler that catches a failed save gives its own response", () =>
  Effect.gen(function* () {
    const { key, visit } = yield* visiting
    const handler = Effect.all([increment, SessionStore.delete(key), CurrentSession.save])
    const response = yield* visit(Effect.orElseSucceed(handler, () => HttpServerResponse.redirect("/login")))
    expect([response.status, response.cookies]).toEqual([302, []])
  })
)

it.effect.each([
  ["flush", CurrentSession.flush],
  ["logout", Auth.make({ backends, id: String }).logout]
])("a %s that is interrupted during its load still ends the session", ([, end]) =>
  Effect.gen(function* () {
    const [{ key, run, state, visit }, point] = [yield* visiting, yield* checkpoint]
    state.around = (name, call) => (name === "get" ? Effect.andThen(point.pause, call) : call)
    yield* visit(
      Effect.gen(function* () {
        const ending = yield* Effect.forkChild(end)
        yield* Effect.all([point.reached, Effect.forkChild(Fiber.interrupt(ending)), Effect.yieldNow, point.release])
        yield* Fiber.await(ending)
      })
    )
    expect(yield* run(SessionStore.exists(key))).toBe(false)
  })
)

it.effect("a read that the handler gave up on does not hold up the response", () =>
  Effect.gen(function* () {
    const [{ state, visit }, point] = [yield* visiting, yield* checkpoint]
    state.around = () => point.pause
    const handler = Effect.race(CurrentSession.get(Count), Effect.as(point.reached, "fallback"))
    expect((yield* visit(handler)).body).toBe("fallback")
  })
)

it.effect("a listing that hangs inside a commit meets the deadline", () =>
  Effect.gen(function* () {
    const point = yield* checkpoint
    const { browser } = yield* site(engineOver({ ...newDriver(), list: () => Stream.fromEffect(point.pause) }))
    const auth = Auth.make({ backends, id: String, maxSessions: 1 })
    const login = yield* Effect.forkChild(browser()(auth.login({ user: "ada" })))
    yield* Effect.andThen(point.reached, TestClock.adjust("5 seconds"))
    expect(yield* Fiber.join(login)).toMatchObject({ status: 503, cookies: [] })
  })
)

it.effect("a response does not send a key that it found to be dead", () =>
  Effect.gen(function* () {
    const { key, visit } = yield* visiting
    const response = yield* visit(Effect.all([increment, CurrentSession.save, SessionStore.delete(key), increment]))
    expect([response.status, response.cookies]).toEqual([400, []])
  })
)

it.effect("the loser of a take sends no cookie", () =>
  Effect.gen(function* () {
    const { visit } = yield* visiting
    const take = CurrentSession.take(Count)
    const response = yield* visit(Effect.andThen(Effect.all([CurrentSession.session, visit(take)]), take))
    expect([response.body, response.cookies]).toEqual([0, []])
  })
)

it.effect("after the headers, a flush is carried out and what needs a cookie fails", () =>
  Effect.gen(function* () {
    const { key } = yield* Testing.respond()
    const flushAndWrite = CurrentSession.apply((session) => Session.set(Session.flush(session), "a", 2))
    expect([yield* outcome(flushAndWrite), yield* SessionStore.exists(key), yield* outcome(Csrf.token)]).toEqual([
      "HeadersSent",
      false,
      "HeadersSent"
    ])
  }).pipe(Effect.provide(Testing.layer({ a: 1 })))
)

it.effect("an Upgrade header on an ordinary request changes nothing", () =>
  Effect.gen(function* () {
    const url = (yield* site(MemoryStore.layer())).urlFor(increment)
    const response = yield* Effect.callback((resume) => {
      const options = { method: "POST", headers: { upgrade: "websocket" }, agent: false }
      request(url, options, (response) => resume(Effect.succeed(response.resume()))).end()
    })
    expect([response.statusCode, response.headers["set-cookie"].length]).toEqual([200, 1])
  })
)

it.effect("a Duration that has run out ends the session", () =>
  Effect.gen(function* () {
    const { key, run, visit } = yield* visiting
    yield* visit(CurrentSession.setExpiry(Duration.millis(-5)))
    expect(Option.isNone(yield* run(SessionStore.load(key)))).toBe(true)
  })
)

it.effect("a logout never takes a cookie for a path", () =>
  Effect.gen(function* () {
    const root = scratch()
    const [directory, other] = [join(root, "sessions"), join(root, "other")]
    mkdirSync(directory)
    writeFileSync(other, "not a session")
    const { browser } = yield* site(Django.layerFile({ secret, directory }))
    const response = yield* browser(new Map([["sessionid", "/../../other"]]))(CurrentSession.flush)
    expect([response.status, existsSync(other)]).toEqual([200, true])
  })
)
