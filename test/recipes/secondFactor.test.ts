import { Effect, expect, it, Option, TestClock } from "#test/effect"
import { recipe } from "../support/recipes.js"
import { addToCart, shop } from "../support/shop.js"

const { secondFactor } = await recipe("secondFactor.ts")

const afterPassword = Effect.gen(function* () {
  const server = yield* shop()
  const checked = []
  const { begin, finish } = secondFactor(server.auth, {
    findById: (id) => Effect.succeed(Option.fromNullishOr(server.state.users[id])),
    checkCode: (_, code) => Effect.sync(() => checked.push(code) && code === "123456")
  })
  const visit = yield* server.visitor(addToCart("tea"))
  const planted = server.copyOf(visit)
  yield* visit(begin({ user: server.state.users.ada, backend: "password" }))
  const enter = (code, browser = visit) => Effect.map(browser(finish(code)), ({ body }) => body)
  return { ...server, checked, enter, planted, visit }
})

it.effect("the visitor is anonymous until the code is right, and a planted key cannot finish for them", () =>
  Effect.gen(function* () {
    const { enter, planted, seenBy, visit } = yield* afterPassword
    yield* enter("123456", planted)
    expect([yield* enter("000000"), yield* seenBy(visit)]).toEqual(["wrong code", [null, ["tea"]]])
    expect([yield* enter("123456"), yield* seenBy(visit), yield* seenBy(planted)]).toEqual([
      "logged in",
      ["ada", ["tea"]],
      [null, []]
    ])
  })
)

it.effect("guesses get three tries in all, however many are sent at once", () =>
  Effect.gen(function* () {
    const { checked, enter } = yield* afterPassword
    yield* Effect.replicateEffect(Effect.all(Array(8).fill(enter("000000")), { concurrency: "unbounded" }), 3)
    expect([yield* enter("123456"), checked.length]).toEqual(["start again", 3])
  })
)

it.effect("the step lapses after five minutes", () =>
  Effect.gen(function* () {
    const { enter } = yield* afterPassword
    yield* TestClock.adjust("5 minutes")
    expect(yield* enter("123456")).toBe("start again")
  })
)
