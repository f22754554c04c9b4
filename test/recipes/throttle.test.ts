import { Effect, expect, it, Option, TestClock } from "#test/effect"
import { Auth, Password } from "effect-session"
import { recipe } from "../support/recipes.js"

const { throttled } = await recipe("throttle.ts")

const setUp = Effect.gen(function* () {
  const hashers = [Password.pbkdf2({ iterations: 1 })]
  const hash = yield* Password.hash("right", hashers)
  const find = (name) => Effect.succeed(["ada", "bob"].includes(name) ? Option.some(name) : Option.none())
  const backend = Password.backend({ findByUsername: find, findById: find, passwordHash: () => hash, hashers })
  const authenticate = throttled(Auth.make({ backends: [backend], id: String }))
  return (username, password) =>
    Effect.match(authenticate(username, password), {
      onSuccess: (found) => (Option.isSome(found) ? "in" : "wrong"),
      onFailure: ({ retryAfterSeconds }) => `wait ${retryAfterSeconds}`
    })
})

it.effect.each([["ada"], ["nobody"]])("of twenty guesses at once for %s, five are checked", ([name]) =>
  Effect.gen(function* () {
    const attempt = yield* setUp
    const results = yield* Effect.all(Array(20).fill(attempt(name, "guess")), { concurrency: "unbounded" })
    expect(results.toSorted()).toEqual([...Array(15).fill("wait 900"), ...Array(5).fill("wrong")])
  })
)

it.effect("only failures count, under any spelling of one name, until the period ends", () =>
  Effect.gen(function* () {
    const attempt = yield* setUp
    for (let i = 0; i < 6; i++) expect(yield* attempt("ada", "right")).toBe("in")
    for (const name of ["ada", "Ada", "ADA", " ada", "ａda"]) expect(yield* attempt(name, "guess")).toBe("wrong")
    yield* TestClock.adjust("10 minutes")
    expect([yield* attempt("ada", "right"), yield* attempt("bob", "right")]).toEqual(["wait 300", "in"])
    yield* TestClock.adjust("5 minutes")
    expect(yield* attempt("ada", "right")).toBe("in")
  })
)
