import { describe, Effect, expect, Fiber, it, Layer, Option, Schema, Stream, TestClock } from "#test/effect"
import { abandon } from "#port/runtime"
import { Accounts, Auth, SessionStore, Throttle, UserSessions } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import * as Django from "effect-session/Django"
import * as MemoryStore from "effect-session/MemoryStore"
import * as StoreUrl from "effect-session/StoreUrl"
import { Limits } from "../../src/accounts/allowance.js"
import { anyone } from "../support/auth.js"
import { engineOver, newDriver } from "../support/drivers.js"
import { engines, scratch, secret } from "../support/engines.js"
import { checkpoint, withLogs } from "../support/http.js"
import { answerOf, bank, tally } from "./bank.js"

const guess = ({ browser, logIn }, name, times = 1, options) =>
  Effect.replicateEffect(
    Effect.suspend(() => answerOf(browser()(logIn(name, "guess", options)))),
    times
  )

describe.each(engines.filter(({ server, shared }) => server && shared))("on $name", ({ place, skip, users }) => {
  it.live.skipIf(skip)("100 guesses at once on two nodes check 5, and the counts are no sessions", () =>
    withLogs(function* (lines) {
      const { logIn, nodes, run, state } = yield* bank({ engine: StoreUrl.layer({ secret, ...place() }) })
      const guesses = Array.from({ length: 100 }, (_, n) => answerOf(nodes[n % 2].browser()(logIn("ada", "guess"))))
      const answers = yield* Effect.all(guesses, { concurrency: "unbounded" })
      expect([tally(answers), state.checks]).toEqual([{ wrong: 5, 429: 95 }, 5])
      if (users)
        expect(yield* run(Effect.all([UserSessions.revokeAll("ada"), UserSessions.revokeEveryone]))).toEqual([0, 0])
      expect(yield* answerOf(nodes[0].browser()(logIn("ada")))).toBe(429)
      expect(lines.filter((line) => line.includes("signature"))).toEqual([])
    })
  )
})

it.effect("only failures count, a refusal lengthens no wait, and the counts expire by themselves", () =>
  Effect.gen(function* () {
    const server = yield* bank()
    yield* Effect.replicateEffect(server.visitor(server.check("ada", "ada's")), 6)
    expect(yield* guess(server, "ada", 5)).toEqual(Array(5).fill("wrong"))
    yield* TestClock.adjust("14 minutes")
    const { headers, status } = yield* server.browser()(server.logIn("ada"))
    expect([status, headers.get("retry-after")]).toEqual([429, "60"])
    yield* TestClock.adjust("1 minute")
    expect(yield* server.run(SessionStore.clearExpired)).toBe(1)
    expect(yield* answerOf(server.browser()(server.logIn("ada")))).toBe("in")
  })
)

describe("an attempt that finds the last place taken by one under way, on another node,", () => {
  /** Holds the first attempt in its check until the second has looked at the count twice, or else has been answered. */
  const overlapping = (password, isReleased = true) =>
    Effect.gen(function* () {
      const [{ logIn, nodes, state }, point] = yield* Effect.all([bank({ throttle: { limit: 1 } }), checkpoint])
      state.before = (name) => (name === "verify" ? point.pause : Effect.void)
      const first = yield* Effect.forkChild(answerOf(nodes[0].browser()(logIn("ada", password))))
      yield* point.reached
      let looks = 0
      state.before = (name) => (name === "get" && ++looks === 2 && isReleased ? point.release : Effect.void)
      const { headers, status } = yield* nodes[1].browser()(logIn("ada"))
      yield* point.release
      return [yield* Fiber.join(first), status, headers.get("retry-after")]
    })

  it.effect("gets that place if the other was right, as in a double click", () =>
    Effect.map(overlapping("ada's"), (answers) => expect(answers).toEqual(["in", 200, null]))
  )

  it.effect("is told the whole wait if the other was wrong", () =>
    Effect.map(overlapping("guess"), (answers) => expect(answers).toEqual(["wrong", 429, "900"]))
  )

  it.effect("is told to try again soon if the other takes long", () =>
    Effect.map(overlapping("ada's", false), (answers) => expect(answers).toEqual(["in", 429, "1"]))
  )
})

it.effect("an attempt whose node never said how it ended is a failure", () =>
  withLogs(function* () {
    const { browser, logIn, state } = yield* bank({ throttle: { limit: 1 } })
    state.before = (name) => (name === "replace" ? Effect.fail(new Error("down")) : Effect.void)
    expect(yield* answerOf(browser()(logIn("ada", "guess")))).toBe("wrong")
    state.before = () => Effect.void
    yield* TestClock.adjust("1 minute")
    const { headers, status } = yield* browser()(logIn("ada"))
    expect([status, headers.get("retry-after")]).toEqual([429, "840"])
  })
)

it.effect("a right password whose request is cut short is no failure", () =>
  Effect.gen(function* () {
    const [{ browser, check, logIn, state }, point] = yield* Effect.all([bank({ throttle: { limit: 1 } }), checkpoint])
    state.before = (name) => (name === "verify" ? point.pause : Effect.void)
    const cutShort = Effect.gen(function* () {
      const fiber = yield* Effect.forkChild(check("ada", "ada's"))
      yield* point.reached
      abandon(fiber)
      yield* Effect.andThen(point.release, Fiber.await(fiber))
    })
    yield* browser()(cutShort)
    expect(yield* answerOf(browser()(logIn("ada")))).toBe("in")
  })
)

it.effect("a name counts alike in any spelling, and whether or not it has an account", () =>
  Effect.gen(function* () {
    const server = yield* bank()
    for (const [a, b, c] of ["ada", "eve"]) {
      const rest = `${b}${c}@example.com`
      const spellings = [
        a,
        a.toUpperCase(),
        ` ${a}`,
        `${a}\u0301`,
        `${a}\u200b`,
        String.fromCharCode(a.charCodeAt(0) + 0xfee0)
      ]
      const answers = yield* Effect.forEach(spellings, (first) => guess(server, first + rest))
      expect(answers.flat()).toEqual([...Array(5).fill("wrong"), 429])
    }
  })
)

it("folds what databases take for one name", () => {
  const pairs = [
    ["Straße", "STRASSE"],
    ["ẞ", "ss"],
    ["İ", "i"],
    ["ı", "I"],
    ["Søren", "soren"],
    ["ΟΔΟΣ", "οδοσ"],
    ["ﬁ", "fi"]
  ]
  for (const [a, b] of pairs) expect(Throttle.fold(a)).toBe(Throttle.fold(b))
  expect(Throttle.fold("ada")).not.toBe(Throttle.fold("adb"))
})

it.effect("the application may give its own fold, and a key that counts across names", () =>
  Effect.gen(function* () {
    const server = yield* bank({ throttle: { limit: 1, keyLimit: 2, fold: (name) => name.replace(/\+.*@/, "@") } })
    const from = (key, name) => guess(server, name, 1, { key })
    const answers = yield* Effect.all([
      from("a", "ada"),
      from("a", "ada+1"),
      from("a", "bob"),
      from("a", "cy"),
      from("b", "cy")
    ])
    expect(answers.flat()).toEqual(["wrong", 429, "wrong", 429, "wrong"])
  })
)

it.effect("a decoy under another field does not stand for the name", () =>
  Effect.gen(function* () {
    const { accounts, browser } = yield* bank({ throttle: { limit: 1 } })
    const attempt = (username) => browser()(accounts.authenticate({ username, email: "ada@example.com", password: "" }))
    expect([(yield* attempt("1")).status, (yield* attempt("2")).status]).toEqual([200, 429])
  })
)

it.effect("an outage of the store is a 503 and no guess, and one of the user table costs no attempt", () =>
  withLogs(function* () {
    const server = yield* bank()
    for (const [call, status] of [
      ["insert", 503],
      ["get", 503],
      ["find", 500]
    ]) {
      server.state.before = (name) => (name === call ? Effect.fail(new Error("down")) : Effect.void)
      expect([yield* guess(server, "ada", 6), server.state.checks]).toEqual([Array(6).fill(status), 0])
    }
    server.state.before = () => Effect.void
    expect(yield* guess(server, "ada")).toEqual(["wrong"])
  })
)

describe("a browser that has logged in before", () => {
  const lockedOut = (options) =>
    Effect.gen(function* () {
      const server = yield* bank(options)
      const [ada, bob] = [yield* server.visitor(server.logIn("ada")), yield* server.visitor(server.logIn("bob"))]
      yield* Effect.all([ada(server.auth.logout), guess(server, "ada", 5, { key: "office" })])
      return { ...server, ada, bob }
    })

  it.effect("has five attempts of its own, for its own user alone", () =>
    Effect.gen(function* () {
      const { ada, bob, copyOf, logIn } = yield* lockedOut({ throttle: { keyLimit: 5 } })
      expect([
        yield* answerOf(bob(logIn("ada"))),
        yield* answerOf(copyOf(ada)(logIn("ada", "ada's", { key: "office" })))
      ]).toEqual([429, "in"])
      expect(tally(yield* Effect.replicateEffect(answerOf(ada(logIn("ada", "typo"))), 6))).toEqual({ wrong: 5, 429: 1 })
    })
  )

  it.effect("may double click on the last of them", () =>
    Effect.gen(function* () {
      const [{ ada, copyOf, logIn, state }, point] = yield* Effect.all([
        lockedOut({ throttle: { limit: 1 } }),
        checkpoint
      ])
      const twin = copyOf(ada)
      state.before = (name) => (name === "verify" ? point.pause : Effect.void)
      const first = yield* Effect.forkChild(answerOf(ada(logIn("ada"))))
      yield* point.reached
      let looks = 0
      state.before = (name) => (name === "get" && ++looks === 2 ? point.release : Effect.void)
      expect([yield* answerOf(twin(logIn("ada"))), yield* Fiber.join(first)]).toEqual(["in", "in"])
    })
  )

  it.effect("keeps them when someone else logs in there too", () =>
    Effect.gen(function* () {
      const { ada, logIn } = yield* lockedOut()
      expect([yield* answerOf(ada(logIn("bob"))), yield* answerOf(ada(logIn("ada")))]).toEqual(["in", "in"])
    })
  )

  it.effect("loses them with the password", () =>
    Effect.gen(function* () {
      const { ada, logIn, users } = yield* lockedOut()
      users.ada = { ...users.ada, hash: "9$new" }
      expect(yield* answerOf(ada(logIn("ada", "new")))).toBe(429)
    })
  )

  it.effect("gets none at the password of a user whose name folds alike", () =>
    Effect.gen(function* () {
      const { bob, logIn, users } = yield* lockedOut()
      users.bob.email = "àda@example.com"
      expect(yield* answerOf(bob(logIn("ada")))).toBe("wrong")
    })
  )

  it.effect("is not one that gave only a password, acted as the user, or whose login was not saved", () =>
    withLogs(function* () {
      const { accounts, auth, begin, browser, state, users } = yield* bank()
      const deviceCookies = (handler) =>
        Effect.map(browser()(handler), ({ cookies }) => cookies.filter(({ name }) => name.includes("device")).length)
      const user = users.ada
      expect(
        yield* Effect.forEach(
          [accounts.login({ user }), begin("ada"), auth.login({ user, impersonator: "bob" })],
          deviceCookies
        )
      ).toEqual([1, 0, 0])
      state.before = (name) => (name === "insert" ? Effect.fail("down") : Effect.void)
      expect(yield* deviceCookies(accounts.login({ user }))).toBe(0)
    })
  )

  it.effect("is no such browser to another Auth", () =>
    Effect.gen(function* () {
      const { ada } = yield* lockedOut()
      const staff = yield* lockedOut({ auth: { name: "staff" } })
      const [name] = staff.ada.jar.keys()
      const forged = staff.browser(new Map([[name, [...ada.jar.values()][0]]]))
      expect([yield* answerOf(forged(staff.logIn("ada"))), yield* answerOf(staff.ada(staff.logIn("ada")))]).toEqual([
        429,
        "in"
      ])
    })
  )
})

// NAMES=100000, with --silent=false, gives the manual's figure.
it.effect("a flood of names takes a bounded number of records, and pushes out no count", () =>
  Effect.gen(function* () {
    const driver = newDriver()
    yield* Effect.gen(function* () {
      const { counter, keep, reserve } = yield* Limits
      const fail = (name) => Effect.flatMap(reserve(counter("name", name)), keep)
      yield* fail("ada")
      for (let n = 0; n < Number(process.env.NAMES ?? 5000); n++) yield* fail(n)
      expect((yield* reserve(counter("name", "ada"))).isGranted).toBe(false)
    }).pipe(Effect.provide(Layer.provide(Throttle.layer({ limit: 1 }), engineOver(driver))))
    const records = (yield* Stream.runCollect(driver.list(undefined))).flat()
    const bytes = records.reduce((sum, [, { text }]) => sum + text.length, 0)
    console.log(`${records.length} records, ${bytes} bytes`)
    expect(records.length).toBeLessThanOrEqual(1024)
  })
)

it.effect.each([
  ["cookies", {}, () => CookieStore.layer({ secret }), /store of its own/],
  ["Django's files", {}, () => Django.layerFile({ secret, directory: scratch() }), /store of its own/],
  ["a limit of 0", { limit: 0 }, MemoryStore.layer, /limit/],
  ["a limit of 101", { keyLimit: 101 }, MemoryStore.layer, /keyLimit/],
  ["no window", { window: "0 seconds" }, MemoryStore.layer, /window/]
])("%s is refused at start-up", ([, options, engine, message]) =>
  Effect.map(Effect.flip(Layer.build(Layer.provide(Throttle.layer(options), engine()))), (error) =>
    expect(error.message).toMatch(message)
  )
)

it.effect("any backend that names its identifier is throttled, and one that does not is refused", () =>
  withLogs(function* (lines) {
    const { browser } = yield* bank({ throttle: { limit: 1 } })
    const none = () => Effect.succeed(Option.none())
    const pins = Auth.backend({
      name: "pin",
      credentials: Schema.Struct({ card: Schema.Number }),
      identifier: "card",
      authenticate: none,
      getUser: none
    })
    const accounts = Accounts.make(Auth.make({ backends: [pins, anyone()], id: String }), { username: String })
    const statusOf = (credentials) =>
      Effect.map(
        browser()(Effect.tapCause(accounts.authenticate(credentials), Effect.logError)),
        ({ status }) => status
      )
    expect(yield* Effect.forEach([{ card: 1 }, { card: 1 }, { card: 2 }, "ada"], statusOf)).toEqual([
      200, 429, 200, 500
    ])
    expect(lines.join()).toMatch(/identifier is missing/)
  })
)
