import { Cause, Effect, expect, it, TestClock } from "#test/effect"
import { engineOver } from "../support/drivers.js"
import { secret } from "../support/engines.js"
import { checkpoint, site } from "../support/http.js"
import { answerOf, bank, tally } from "./bank.js"

const withToken = (options = { purpose: "reset" }) =>
  Effect.gen(function* () {
    const server = yield* bank()
    const token = yield* server.run(server.accounts.token(server.users.ada, options))
    const opened = (text, purpose = "reset", node = server) =>
      answerOf(
        node.browser()(Effect.map(server.accounts.checkToken(text, purpose), ({ address, user }) => [user.id, address]))
      )
    const reset = (password) => Effect.as(server.accounts.resetPassword(token, password), "reset")
    return { ...server, opened, reset, token }
  })

it.effect("a token can be checked any number of times, for its own purpose alone, and is safe in a URL", () =>
  Effect.gen(function* () {
    const { opened, token } = yield* withToken()
    const ada = ["ada", "ada@example.com"]
    expect(yield* Effect.all([opened(token), opened(token), opened(token, "confirm")])).toEqual([ada, ada, 400])
    expect(encodeURIComponent(token)).toBe(token)
  })
)

it.effect("text that is not a token is refused before any user is looked up", () =>
  Effect.gen(function* () {
    const { opened, state, token } = yield* withToken()
    state.before = (name) => (name === "find" ? Effect.die("looked up") : Effect.void)
    const [payload, signature] = token.split(".")
    const bobs = Buffer.from(Buffer.from(payload, "base64url").toString().replace("ada", "bob")).toString("base64url")
    for (const text of ["", ".", null, token.slice(0, -1), `${bobs}.${signature}`, "a".repeat(1e6)])
      expect(yield* opened(text)).toBe(400)
  })
)

it.effect.each([
  ["an hour", () => TestClock.adjust("1 hour")],
  ["a new password", ({ users }) => Effect.sync(() => (users.ada.hash = "9$new"))],
  ["a new address", ({ users }) => Effect.sync(() => (users.ada.email = "new@example.com"))],
  ["a deactivation", ({ users }) => Effect.sync(() => (users.ada.isActive = false))]
])("a token dies after %s", ([, change]) =>
  Effect.gen(function* () {
    const server = yield* withToken()
    yield* change(server)
    expect([yield* server.opened(server.token), yield* answerOf(server.browser()(server.reset("x")))]).toEqual([
      400, 400
    ])
  })
)

it.effect("a token gives back the address that it was sent to, lasts as long as asked, and resets nothing", () =>
  Effect.gen(function* () {
    const { browser, opened, reset, token } = yield* withToken({
      purpose: "confirm",
      address: "new@example.com",
      lifetime: "2 days"
    })
    yield* TestClock.adjust("1 day")
    expect([yield* opened(token, "confirm"), yield* answerOf(browser()(reset("x")))]).toEqual([
      ["ada", "new@example.com"],
      400
    ])
  })
)

it.effect.each([
  ["lifetime", { purpose: "reset", lifetime: "soon" }],
  ["lifetime", { purpose: "reset", lifetime: "0 hours" }],
  ["purpose", { purpose: "" }],
  ["address", { purpose: "confirm", address: "a".repeat(513) }]
])("a token with a bad %s is a defect that names it", ([setting, options]) =>
  Effect.map(Effect.exit(withToken(options)), ({ cause }) =>
    expect(Cause.squash(cause)).toMatchObject({ _tag: "SessionConfigError", setting })
  )
)

it.effect("a token outlasts a rotation of the secret, and opens in no other namespace or Auth", () =>
  Effect.gen(function* () {
    const { driver, opened, token } = yield* withToken()
    const on = (options) => Effect.flatMap(site(engineOver(driver, options)), (node) => opened(token, "reset", node))
    expect((yield* on({ secret: "n".repeat(32), secretFallbacks: [secret] }))[0]).toBe("ada")
    const staff = yield* bank({ auth: { name: "staff" } })
    expect([
      yield* on({ namespace: "other" }),
      yield* answerOf(staff.browser()(staff.accounts.checkToken(token, "reset")))
    ]).toEqual([400, 400])
  })
)

it.effect("of two resets at once, exactly one wins", () =>
  Effect.gen(function* () {
    const [{ browser, nodes, reset, state, users }, point] = yield* Effect.all([withToken(), checkpoint])
    state.before = (name) => (name === "write" ? ((state.before = () => Effect.void), point.pause) : Effect.void)
    const second = Effect.andThen(
      point.reached,
      Effect.tap(answerOf(nodes[1].browser()(reset("second"))), () => point.release)
    )
    expect(yield* Effect.all([answerOf(browser()(reset("first"))), second], { concurrency: 2 })).toEqual([400, "reset"])
    expect(users.ada.hash).toMatch(/second$/)
  })
)

it.effect("a reset ends the user's sessions, logs nobody in, clears the failed passwords and marks its browser", () =>
  Effect.gen(function* () {
    const { browser, logIn, reset, userOf, visitor } = yield* withToken()
    const [old, owner] = [yield* visitor(logIn("ada")), browser()]
    const guesses = Effect.replicateEffect(
      Effect.suspend(() => answerOf(browser()(logIn("ada", "guess")))),
      6
    )
    yield* Effect.andThen(guesses, owner(reset("new")))
    expect([yield* userOf(old), yield* userOf(owner), tally(yield* guesses)]).toEqual([
      null,
      null,
      { wrong: 5, 429: 1 }
    ])
    expect(yield* answerOf(owner(logIn("ada", "new")))).toBe("in")
  })
)
