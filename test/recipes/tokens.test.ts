import { Effect, expect, it, Option, TestClock } from "#test/effect"
import { CurrentSession } from "effect-session"
import { engineOver, newDriver } from "../support/drivers.js"
import { site } from "../support/http.js"
import { recipe } from "../support/recipes.js"

const { accessToken, Tokens } = await recipe("tokens.ts")

it.effect("parallel requests to two nodes use each refresh token once", () =>
  Effect.gen(function* () {
    const used = []
    const grant = (n) => ({ accessToken: `access ${n}`, refreshToken: `refresh ${n}`, expiresAt: n * 3_600_000 })
    const refresh = (token) =>
      Effect.suspend(() =>
        used.includes(token) ? Effect.fail("invalid_grant") : Effect.succeed(grant(used.push(token) + 1))
      )
    const [driver, jar] = [newDriver(), new Map()]
    const nodes = yield* Effect.forEach([1, 2], () => site(engineOver(driver)))
    const ask = (i) => nodes[i % 2].browser(jar)(Effect.map(accessToken(refresh), Option.getOrNull))
    const five = Effect.map(
      Effect.forEach([0, 1, 2, 3, 4], ask, { concurrency: 5 }),
      (all) => new Set(all.map(({ body }) => body))
    )

    expect(yield* five).toEqual(new Set([null]))
    yield* nodes[0].browser(jar)(CurrentSession.set(Tokens, grant(1)))
    for (const n of [1, 2, 3]) {
      expect(yield* five).toEqual(new Set([`access ${n}`]))
      yield* TestClock.adjust("1 hour")
    }
    expect(used).toEqual(["refresh 1", "refresh 2"])
  })
)
