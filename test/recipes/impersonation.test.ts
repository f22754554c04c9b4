import { Effect, expect, it, Option, TestClock } from "#test/effect"
import { recipe } from "../support/recipes.js"
import { addToCart, shop } from "../support/shop.js"

const { impersonation } = await recipe("impersonation.ts")

it.effect("only staff can act as a customer, with a banner, for a quarter of an hour", () =>
  Effect.gen(function* () {
    const { auth, login, seenBy, state, visitor } = yield* shop({ auth: () => ({ maxSessions: 1 }) })
    const { ada, bob } = state.users
    bob.isStaff = true
    const { banner, start } = impersonation(auth, "password")
    const customer = yield* visitor(login("ada"), addToCart("tea"))
    const staff = yield* visitor(login("bob"))
    const statuses = yield* Effect.all([customer(start(ada)), staff(start(bob)), staff(start(ada))])
    expect(statuses.map(({ status }) => status)).toEqual([403, 403, 200])
    expect((yield* staff(Effect.map(banner, Option.getOrNull))).body).toMatch(/You are bob/)
    yield* Effect.andThen(TestClock.adjust("14 minutes"), staff(addToCart("milk")))
    expect(yield* seenBy(staff)).toEqual(["ada", ["milk"]])
    yield* TestClock.adjust("1 minute")
    expect([yield* seenBy(staff), yield* seenBy(customer)]).toEqual([
      [null, []],
      ["ada", ["tea"]]
    ])
  })
)
