import { describe, Effect, expect, it, TestClock } from "#test/effect"
import { CurrentSession } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import { engineOver, newDriver } from "../support/drivers.js"
import { secret } from "../support/engines.js"
import { checkpoint, withLogs } from "../support/http.js"
import { answerOf, bank, tally } from "./bank.js"

const loggedIn = (options) =>
  Effect.gen(function* () {
    const server = yield* bank(options)
    const change = (current = "ada's", password = "new") =>
      Effect.as(server.accounts.changePassword({ current, password }), "changed")
    /** Holds the next request that reaches a step there while `meanwhile` runs, and gives both answers. */
    const holding = (step, held, meanwhile) =>
      Effect.gen(function* () {
        const point = yield* checkpoint
        server.state.before = (name) =>
          name === step ? ((server.state.before = () => Effect.void), point.pause) : Effect.void
        const other = Effect.andThen(
          point.reached,
          Effect.tap(meanwhile, () => point.release)
        )
        return yield* Effect.all([answerOf(held), other], { concurrency: 2 })
      })
    return {
      ...server,
      change,
      holding,
      visit: yield* server.visitor(server.logIn("ada"), CurrentSession.set("cart", 1))
    }
  })

it.effect("keeps this session and its data under a new key, and ends the others", () =>
  Effect.gen(function* () {
    const { browser, change, copyOf, logIn, userOf, visit, visitor } = yield* loggedIn()
    const [phone, thief] = [yield* visitor(logIn("ada")), copyOf(visit)]
    expect(yield* answerOf(visit(change()))).toBe("changed")
    expect(yield* Effect.forEach([visit, phone, thief], userOf)).toEqual(["ada", null, null])
    expect([(yield* visit(CurrentSession.keys)).body, yield* answerOf(browser()(logIn("ada", "new")))]).toEqual([
      ["cart"],
      "in"
    ])
  })
)

it.effect("checks the current password under the throttle", () =>
  Effect.gen(function* () {
    const { change, users, visit } = yield* loggedIn()
    visit.jar.delete("__Host-sessionid.device")
    expect(tally(yield* Effect.replicateEffect(answerOf(visit(change("guess"))), 6))).toEqual({ 403: 5, 429: 1 })
    expect(users.ada.hash).toBe("0$ada's")
  })
)

it.effect("refuses an anonymous visitor and an impersonator", () =>
  Effect.gen(function* () {
    const { auth, browser, change, users, visitor } = yield* loggedIn()
    const staff = yield* visitor(auth.login({ user: users.ada, impersonator: "bob" }))
    expect([yield* answerOf(browser()(change())), yield* answerOf(staff(change())), users.ada.hash]).toEqual([
      401,
      403,
      "0$ada's"
    ])
  })
)

it.effect("asks a user who has no password for a recent login", () =>
  Effect.gen(function* () {
    const { accounts, auth, userOf, users, visitor } = yield* loggedIn()
    users.bob.hash = null
    const [visit, set] = [
      yield* visitor(auth.login({ user: users.bob })),
      accounts.changePassword({ password: "first" })
    ]
    yield* TestClock.adjust("11 minutes")
    expect((yield* visit(set)).status).toBe(401)
    yield* visit(auth.login({ user: users.bob }))
    expect([(yield* visit(set)).status, yield* userOf(visit), users.bob.hash]).toEqual([200, "bob", "1$first"])
  })
)

describe.each([
  ["a server engine", () => ({})],
  ["cookies", () => ({ engine: CookieStore.layer({ secret }), throttleEngine: engineOver(newDriver()) })]
])("sent twice to two nodes, on %s", (_, options) => {
  it.effect.each(["verify", "write", "written"])("leaves the user logged in when the first stops at %s", (step) =>
    Effect.gen(function* () {
      const { change, copyOf, holding, userOf, visit } = yield* loggedIn(options())
      const twin = copyOf(visit)
      expect(yield* holding(step, visit(change()), answerOf(twin(change())))).toEqual(["changed", "changed"])
      expect(yield* Effect.forEach([visit, twin], userOf)).toEqual(["ada", "ada"])
    })
  )

  it.effect("leaves them logged in when the first response is never read, but not someone with only the old key", () =>
    Effect.gen(function* () {
      const { change, copyOf, userOf, visit } = yield* loggedIn(options())
      const [twin, thief] = [copyOf(visit), copyOf(visit)]
      yield* visit(change())
      expect([yield* answerOf(thief(change("ada's", "mine"))), yield* answerOf(twin(change()))]).toEqual([
        403,
        "changed"
      ])
      expect(yield* Effect.forEach([twin, thief], userOf)).toEqual(["ada", null])
    })
  )
})

it.effect("a page that sees it half done does not end the session", () =>
  Effect.gen(function* () {
    const { change, elsewhere, holding, userOf, visit } = yield* loggedIn()
    expect(yield* holding("written", visit(change()), userOf(elsewhere(visit)))).toEqual(["changed", "ada"])
    expect(yield* userOf(visit)).toBe("ada")
  })
)

it.effect("a key that was never replaced stops working within half a minute", () =>
  withLogs(function* () {
    const { change, userOf, visit } = yield* loggedIn()
    yield* visit(Effect.andThen(change(), Effect.die("crashed")))
    yield* TestClock.adjust("30 seconds")
    expect(yield* userOf(visit)).toBe(null)
  })
)

it.effect("a reset that comes first wins, and a logout that comes in between stands", () =>
  Effect.gen(function* () {
    const first = yield* loggedIn()
    const reset = Effect.sync(() => (first.users.ada = { ...first.users.ada, hash: "9$reset" }))
    const [answer] = yield* first.holding("write", first.visit(first.change()), reset)
    expect([answer, first.users.ada.hash, yield* first.userOf(first.visit)]).toEqual([403, "9$reset", null])

    const { auth, change, copyOf, holding, userOf, visit } = yield* loggedIn()
    yield* holding("written", visit(change()), copyOf(visit)(auth.logout))
    expect(yield* userOf(visit)).toBe(null)
  })
)

it.effect("does not join a key that a thief has moved the session to", () =>
  Effect.gen(function* () {
    const { change, copyOf, holding, userOf, visit } = yield* loggedIn()
    const thief = copyOf(visit)
    const [answer] = yield* holding("written", visit(change()), thief(CurrentSession.cycleKey))
    yield* TestClock.adjust("30 seconds")
    expect([answer, yield* userOf(thief)]).toEqual([400, null])
  })
)
