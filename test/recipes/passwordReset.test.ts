import { Effect, expect, it, Option, Redacted, TestClock } from "#test/effect"
import { Auth, Password } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import { site } from "../support/http.js"
import { recipe } from "../support/recipes.js"

const { passwordReset } = await recipe("passwordReset.ts")

const setUp = () => {
  const rows = {
    ada: { id: "ada", email: "ada@example.com", hash: "!old" },
    bob: { id: "bob", email: "ada@example.com", hash: "!old" }
  }
  const findById = (id) => Effect.sync(() => Option.fromNullishOr(rows[id]))
  const replaceHash = (user, hash) =>
    Effect.sync(() => {
      if (rows[user.id].hash !== user.hash) return false
      rows[user.id] = { ...user, hash }
      return true
    })
  const { link, reset } = passwordReset({ findById, replaceHash }, Redacted.make("a secret for links"))
  const newToken = Effect.map(link(rows.ada), (url) => new URL(url).searchParams.get("token"))
  return { findById, newToken, reset, rows }
}

it.effect("a reset link sets the password once, even when used twice at once, and ends the user's sessions", () =>
  Effect.gen(function* () {
    const { findById, newToken, reset, rows } = setUp()
    const backend = Password.backend({ findById, findByUsername: findById, passwordHash: (user) => user.hash })
    const auth = Auth.make({ backends: [backend], id: (user) => user.id })
    const visit = (yield* site(MemoryStore.layer())).browser()
    yield* visit(auth.login({ user: rows.ada }))
    expect((yield* visit(auth.requireUser())).status).toBe(200)

    const token = yield* newToken
    const passwords = ["one", "two"]
    const results = yield* Effect.forEach(passwords, (password) => reset("ada", token, password), { concurrency: 2 })
    expect(results.toSorted()).toEqual([false, true])
    expect(yield* Password.verify(passwords[results.indexOf(true)], rows.ada.hash)).toBe(true)
    expect(yield* reset("ada", token, "three")).toBe(false)
    expect((yield* visit(auth.requireUser())).status).toBe(401)
  })
)

it.effect("a reset link is refused when altered, for another user, after a change of address, or after an hour", () =>
  Effect.gen(function* () {
    const { newToken, reset, rows } = setUp()
    const token = yield* newToken
    for (const altered of ["", "x", `9${token}`, token.slice(0, -1)])
      expect(yield* reset("ada", altered, "a")).toBe(false)
    for (const id of ["bob", "nobody"]) expect(yield* reset(id, token, "a")).toBe(false)

    const before = rows.ada
    rows.ada = { ...before, email: "new@example.com" }
    expect(yield* reset("ada", token, "a")).toBe(false)
    rows.ada = before
    yield* TestClock.adjust("1 hour")
    expect(yield* reset("ada", token, "a")).toBe(false)
    expect(rows.ada.hash).toBe("!old")
  })
)
