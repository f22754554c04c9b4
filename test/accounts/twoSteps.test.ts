import { describe, Effect, expect, it, Option, TestClock } from "#test/effect"
import { CurrentSession } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import { engineOver, newDriver } from "../support/drivers.js"
import { secret } from "../support/engines.js"
import { checkpoint } from "../support/http.js"
import { answerOf, bank, tally } from "./bank.js"

const begun = (options, more) =>
  Effect.gen(function* () {
    const server = yield* bank(options)
    const visit = yield* server.visitor(CurrentSession.set("cart", 1))
    const planted = server.copyOf(visit)
    yield* visit(server.begin("ada", more))
    const pending = Effect.map(server.accounts.pendingUser, (user) => Option.getOrNull(user)?.id ?? null)
    return { ...server, pending, planted, visit }
  })

it.effect("the visitor is anonymous until the code is right, and the device and the expiry carry over", () =>
  Effect.gen(function* () {
    const { auth, finish, pending, planted, userOf, visit } = yield* begun(
      {},
      { device: { name: "Phone" }, expiry: "browser-close" }
    )
    expect([yield* userOf(visit), (yield* visit(pending)).body, (yield* planted(pending)).body]).toEqual([
      null,
      "ada",
      null
    ])
    expect([yield* answerOf(planted(finish("111111"))), yield* answerOf(visit(finish("000000")))]).toEqual([401, 403])
    const { cookies } = yield* visit(finish("111111"))
    expect(cookies.map((cookie) => [cookie.name, "max-age" in cookie]).sort()).toEqual([
      ["__Host-sessionid", false],
      ["__Host-sessionid.device", true]
    ])
    const page = Effect.all([Effect.map(auth.sessions, ([{ device }]) => device), CurrentSession.keys, pending])
    expect((yield* visit(page)).body).toEqual([{ name: "Phone" }, ["cart"], null])
  })
)

it.effect.each([
  ["five minutes", () => TestClock.adjust("5 minutes")],
  ["a reset", ({ users }) => Effect.sync(() => (users.ada.hash = "9$reset"))],
  ["a deactivation", ({ users }) => Effect.sync(() => (users.ada.isActive = false))]
])("after %s a valid code is refused, and not used up", ([, change]) =>
  Effect.gen(function* () {
    const server = yield* begun()
    yield* change(server)
    expect([yield* answerOf(server.visit(server.finish("111111"))), server.state.codes.size]).toEqual([401, 2])
  })
)

it.effect("a password that is sent twice gives one pending login", () =>
  Effect.gen(function* () {
    const { begin, finish, planted, userOf, visit } = yield* begun()
    expect([(yield* planted(begin("ada"))).status, planted.jar]).toEqual([200, visit.jar])
    const stale = new Map(visit.jar)
    yield* visit(finish("111111"))
    // Nor does the password lead from the pending key to the login.
    for (const [name, value] of stale) planted.jar.set(name, value)
    yield* planted(begin("ada"))
    expect(yield* Effect.forEach([visit, planted], userOf)).toEqual(["ada", null])
  })
)

describe.each([
  ["a server engine", () => ({})],
  ["cookies", () => ({ engine: CookieStore.layer({ secret }), throttleEngine: engineOver(newDriver()) })]
])("on %s", (_, options) => {
  it.effect("neither two nodes, a replayed cookie, starting again nor a reset renews the tries", () =>
    Effect.gen(function* () {
      const { accounts, begin, copyOf, finish, run, users, visit, visitor } = yield* begun(options())
      const guesses = Array.from({ length: 12 }, (_, n) => answerOf((n % 2 ? visit : copyOf(visit))(finish(`${n}`))))
      expect(tally(yield* Effect.all(guesses, { concurrency: "unbounded" }))).toEqual({ 403: 5, 429: 7 })
      yield* run(
        Effect.flatMap(accounts.token(users.ada, { purpose: "reset" }), (token) =>
          accounts.resetPassword(token, "ada's")
        )
      )
      expect(yield* answerOf((yield* visitor(begin("ada")))(finish("111111")))).toBe(429)
    })
  )

  it.effect("a double click whose requests overlap logs in once, with no error", () =>
    Effect.gen(function* () {
      const [{ copyOf, finish, state, userOf, visit }, point] = yield* Effect.all([begun(options()), checkpoint])
      const twin = copyOf(visit)
      let [checks, lookUps] = [0, 0]
      // The second request has found the pending login before the first one's code is checked.
      state.before = (name) => {
        if (name === "code") return (checks++, point.pause)
        return name === "find" && ++lookUps === 2 ? point.release : Effect.void
      }
      const second = Effect.andThen(point.reached, answerOf(twin(finish("111111"))))
      expect(yield* Effect.all([answerOf(visit(finish("111111"))), second], { concurrency: 2 })).toEqual(["in", "in"])
      expect([checks, yield* userOf(visit), yield* userOf(twin)]).toEqual([1, "ada", "ada"])
    })
  )

  it.effect("a second click that comes after the first has finished needs the accepted code", () =>
    Effect.gen(function* () {
      const { copyOf, finish, userOf, visit } = yield* begun(options())
      const [twin, thief] = [copyOf(visit), copyOf(visit)]
      yield* Effect.all([visit(finish("111111")), thief(finish("000000")), thief(finish(""))])
      expect([yield* answerOf(twin(finish("111111"))), yield* userOf(twin), yield* userOf(thief)]).toEqual([
        "in",
        "ada",
        null
      ])
    })
  )
})

it.effect("both responses of a double click carry one key", () =>
  Effect.gen(function* () {
    const { copyOf, finish, visit } = yield* begun({ auth: { maxSessions: 1 } })
    const twin = copyOf(visit)
    yield* Effect.all([visit(finish("111111")), twin(finish("111111"))])
    expect(twin.jar.get("__Host-sessionid")).toBe(visit.jar.get("__Host-sessionid"))
  })
)

it.effect("an accepted code is no use to another pending login", () =>
  Effect.gen(function* () {
    const { begin, finish, visit, visitor } = yield* begun()
    const other = yield* visitor(begin("ada"))
    expect([yield* answerOf(visit(finish("111111"))), yield* answerOf(other(finish("111111")))]).toEqual(["in", 403])
  })
)

it.effect("a logout while the code is being checked stands", () =>
  Effect.gen(function* () {
    const { auth, copyOf, finish, state, userOf, visit } = yield* begun()
    state.before = (name) => (name === "code" ? copyOf(visit)(auth.logout) : Effect.void)
    expect([yield* answerOf(visit(finish("111111"))), yield* userOf(visit)]).toEqual([400, null])
  })
)

it.effect("another user's password ends the login that the browser had, and the same user's does not", () =>
  Effect.gen(function* () {
    const { begin, logIn, userOf, visitor } = yield* bank()
    const visit = yield* visitor(logIn("bob"))
    const after = (name) => Effect.andThen(visit(begin(name)), userOf(visit))
    expect([yield* after("bob"), yield* after("ada")]).toEqual(["bob", null])
  })
)
