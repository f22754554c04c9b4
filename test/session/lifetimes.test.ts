import { describe, Effect, expect, it, Option, Schema, TestClock } from "#test/effect"
import { CurrentSession, Session } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import * as MemoryStore from "effect-session/MemoryStore"
import { secret } from "../support/engines.js"
import { site } from "../support/http.js"
import { addToCart, overlap, shop } from "../support/shop.js"

const Code = Session.field("code", Schema.String, { expiresAfter: "10 minutes" })
const Tries = Session.field("tries", Schema.Number, { default: () => 0, expiresAfter: "10 minutes" })
const contents = (visit) => Effect.map(visit(CurrentSession.entries), ({ body }) => Object.fromEntries(body))

describe.each([
  ["a server", MemoryStore.layer()],
  ["cookies", CookieStore.layer({ secret })]
])("a field that expires, on %s", (_, engine) => {
  it.effect("goes by itself, while the session stays", () =>
    Effect.gen(function* () {
      const visit = (yield* site(engine)).browser()
      yield* visit(Effect.all([CurrentSession.set(Code, "123"), CurrentSession.set("other", 1)]))
      yield* TestClock.adjust("599 seconds")
      yield* visit(CurrentSession.cycleKey)
      expect(yield* contents(visit)).toEqual({ code: "123", other: 1 })
      yield* TestClock.adjust("1 second")
      expect((yield* visit(Effect.map(CurrentSession.take(Code), Option.isSome))).body).toBe(false)
      expect(yield* contents(visit)).toEqual({ other: 1 })
    })
  )

  it.effect("starts its time again at a set, but not at an update", () =>
    Effect.gen(function* () {
      const visit = (yield* site(engine)).browser()
      const both = Effect.all([CurrentSession.set(Code, "123"), CurrentSession.update(Tries, (n) => n + 1)])
      yield* Effect.all([visit(both), TestClock.adjust("6 minutes"), visit(both)])
      expect(yield* contents(visit)).toEqual({ code: "123", tries: 2 })
      yield* TestClock.adjust("6 minutes")
      expect(yield* contents(visit)).toEqual({ code: "123" })
      yield* Effect.all([visit(both), TestClock.adjust("6 minutes")])
      expect(yield* contents(visit)).toEqual({ code: "123", tries: 1 })
    })
  )

  it.effect("leaves no session behind if it is removed again", () =>
    Effect.gen(function* () {
      const visit = (yield* site(engine)).browser()
      const { cookies } = yield* visit(Effect.all([CurrentSession.set(Code, "123"), CurrentSession.remove(Code)]))
      expect(cookies).toEqual([])
    })
  )
})

it.effect("a field keeps its deadline through a conflict, a login and a logout that keeps it", () =>
  Effect.gen(function* () {
    const { auth, login, visitor } = yield* shop({ auth: () => ({ keepOnLogout: [Code, Tries, "cart"] }) })
    const visit = yield* visitor(addToCart("tea"))
    yield* overlap(visit, { before: CurrentSession.set(Code, "123"), meanwhile: visit(CurrentSession.set(Tries, 1)) })
    yield* Effect.all([TestClock.adjust("9 minutes"), visit(login("ada")), visit(auth.logout)])
    expect(yield* contents(visit)).toEqual({ cart: ["tea"], code: "123", tries: 1 })
    yield* TestClock.adjust("1 minute")
    expect(yield* contents(visit)).toEqual({ cart: ["tea"] })
  })
)

it.each([["soon"], ["0 seconds"], [{ minute: 1 }]])("refuses the lifetime %j", (expiresAfter) => {
  expect(() => Session.field("code", Schema.String, { expiresAfter })).toThrow(/expiresAfter of the field "code"/)
})
