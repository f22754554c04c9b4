// `keepOnLogout`, when other requests overlap the logout.
import { describe, Effect, expect, HttpServerResponse, it, Option, Schema } from "#test/effect"
import { CurrentSession, Flash, UserSessions } from "effect-session"
import { addToCart, overlap, shop } from "../support/shop.js"

const Notices = Flash.make("notices", Schema.String)
const load = CurrentSession.session
const speak = (language) => CurrentSession.set("language", language)
const languageOf = (visit) =>
  Effect.map(visit(Effect.map(CurrentSession.get("language"), Option.getOrNull)), ({ body }) => body)
const keeping = shop({ auth: () => ({ keepOnLogout: ["language"] }) })

describe.each([
  ["had loaded the session", load],
  ["had not touched it", Effect.void]
])("a slow second logout that %s", (_, before) => {
  it.effect("leaves alone a login that followed the first", () =>
    Effect.gen(function* () {
      const { auth, login, seenBy, visitor } = yield* keeping
      const visit = yield* visitor(login("ada"), speak("fr"))
      const meanwhile = Effect.andThen(visit(auth.logout), visit(login("bob")))
      expect(yield* overlap(visit, { before, meanwhile, after: auth.logout })).toMatchObject({
        status: 200,
        cookies: []
      })
      expect([yield* seenBy(visit), yield* languageOf(visit)]).toEqual([["bob", []], "fr"])
    })
  )

  it.effect("leaves it alone with a farewell too, which it does not pretend to have saved", () =>
    Effect.gen(function* () {
      const { auth, login, seenBy, visitor } = yield* shop()
      const farewell = Effect.andThen(auth.logout, Notices.add("Bye."))
      const visit = yield* visitor(login("ada"))
      const meanwhile = Effect.andThen(visit(farewell), visit(login("bob")))
      expect(yield* overlap(visit, { before, meanwhile, after: farewell })).toMatchObject({ status: 400, cookies: [] })
      expect(yield* seenBy(visit)).toEqual(["bob", []])
    })
  )

  it.effect("keeps what the first kept", () =>
    Effect.gen(function* () {
      const { auth, login, seenBy, visitor } = yield* keeping
      const visit = yield* visitor(login("ada"), speak("fr"), addToCart("tea"))
      yield* overlap(visit, { before, meanwhile: visit(auth.logout), after: auth.logout })
      expect([yield* seenBy(visit), yield* languageOf(visit)]).toEqual([[null, []], "fr"])
    })
  )
})

it.effect("a slow logout whose session was revoked leaves the next login alone", () =>
  Effect.gen(function* () {
    const { auth, browser, login, run, visitor } = yield* keeping
    const visit = yield* visitor(login("ada"), speak("fr"))
    const meanwhile = Effect.andThen(run(UserSessions.revokeAll("ada")), browser()(login("bob")))
    expect(yield* overlap(visit, { before: load, meanwhile, after: auth.logout })).toMatchObject({ cookies: [] })
  })
)

it.effect.each([
  ["a change", speak("fr"), speak("de"), "de"],
  ["a first value", Effect.void, speak("de"), "de"],
  ["a removal", speak("fr"), CurrentSession.remove("language"), null]
])("%s of a kept name, answered while the logout ran, is kept", ([, seed, write, expected]) =>
  Effect.gen(function* () {
    const { auth, login, seenBy, visitor } = yield* keeping
    const redirect = Effect.fail(HttpServerResponse.redirect("/", { status: 303 }))
    for (const after of [Effect.void, Notices.add("Bye."), redirect]) {
      const visit = yield* visitor(login("ada"), seed, addToCart("tea"))
      yield* overlap(visit, { before: auth.logout, meanwhile: visit(write), after })
      expect([yield* seenBy(visit), yield* languageOf(visit)]).toEqual([[null, []], expected])
    }
  })
)

it.effect("the logout's own change of a kept name is kept with it", () =>
  Effect.gen(function* () {
    const { auth, login, visitor } = yield* keeping
    const visit = yield* visitor(login("ada"), speak("fr"))
    const append = (text) => CurrentSession.update("language", (language) => Option.getOrThrow(language) + text)
    yield* overlap(visit, { before: Effect.andThen(append("-a"), auth.logout), meanwhile: visit(append("-b")) })
    expect(yield* languageOf(visit)).toBe("fr-b-a")
  })
)

it.effect("a planted key's logout gets nothing that the login has kept", () =>
  Effect.gen(function* () {
    const { auth, copyOf, login, visitor } = yield* keeping
    const visit = yield* visitor(addToCart("tea"))
    const planted = copyOf(visit)
    yield* Effect.all([visit(Effect.andThen(login("ada"), speak("fr"))), planted(auth.logout)])
    expect(yield* languageOf(planted)).toBe(null)
  })
)
