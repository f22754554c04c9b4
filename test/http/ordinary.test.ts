// Requests that meet no login, but an odd value, another node's settings, a retry or a deadline.
import { describe, Effect, expect, it, Option, Schema, TestClock } from "#test/effect"
import { Csrf, CurrentSession, Serializer, Session, SessionMiddleware, SessionStore } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import { randomBytes } from "node:crypto"
import { engineOver } from "../support/drivers.js"
import { secret } from "../support/engines.js"
import { site } from "../support/http.js"
import { addToCart, overlap, shop } from "../support/shop.js"

it.effect("a value that fits its Schema is saved, though some of its properties are undefined", () =>
  Effect.gen(function* () {
    const person = Schema.Struct({ name: Schema.String, image: Schema.optional(Schema.String) })
    const People = Session.field("people", Schema.Array(person))
    const { auth, login, visitor } = yield* shop()
    const visit = yield* visitor(
      CurrentSession.set(People, [{ name: "A", image: undefined }]),
      login("ada", "password", { device: { agent: undefined, name: "laptop" } })
    )
    const devices = Effect.map(auth.sessions, (all) => all.map(({ device }) => device))
    const { body } = yield* visit(Effect.all([Effect.map(CurrentSession.get(People), Option.getOrNull), devices]))
    expect(body).toEqual([[{ name: "A" }], [{ name: "laptop" }]])
  })
)

it.effect("a value that JSON cannot hold is refused where it is set, and the rest is saved", () =>
  Effect.gen(function* () {
    const { browser, seenBy } = yield* shop()
    const visit = browser()
    const refusal = Effect.flip(CurrentSession.merge({ fine: 1, odd: { at: new Date(0) } }))
    const { body } = yield* visit(Effect.andThen(addToCart("tea"), refusal))
    expect([body.path, yield* seenBy(visit)]).toEqual([
      ["odd", "at"],
      [null, ["tea"]]
    ])
  })
)

describe.each([
  ["the wrong secret", { secret: "w".repeat(32) }],
  ["JSON, where the others are rich", { serializer: Serializer.json }],
  ["a lower size limit", { limits: { size: 400 } }]
])("a node with %s", (_, settings) => {
  const setUp = Effect.gen(function* () {
    const store = { serializer: Serializer.rich() }
    const server = yield* shop({ store })
    const visit = yield* server.visitor(addToCart("x".repeat(500)), CurrentSession.set("at", new Date(0)))
    const odd = yield* site(engineOver(server.driver, { ...store, ...settings }))
    return { ...server, odd, stored: yield* server.records, there: odd.browser(new Map(visit.jar)), visit }
  })

  it.effect("lets the visitor log in, and leaves the session it cannot read as it was", () =>
    Effect.gen(function* () {
      const { login, records, seenBy, stored, there } = yield* setUp
      const token = (yield* there(Csrf.token)).body
      yield* there(Effect.andThen(Csrf.verify(token), login("ada")))
      expect(yield* seenBy(there)).toEqual(["ada", []])
      expect(yield* records).toEqual(expect.arrayContaining(stored))
    })
  )

  it.effect("refuses to save over it outside a request", () =>
    Effect.gen(function* () {
      const { odd, records, stored, visit } = yield* setUp
      const session = Option.getOrThrow(yield* odd.run(SessionStore.load([...visit.jar.values()][0])))
      const error = yield* Effect.flip(odd.run(SessionStore.save(Session.set(session, "a", 1))))
      expect([error._tag, yield* records]).toEqual(["SessionDataError", stored])
    })
  )

  it.effect.each([["flush"], ["clear"]])("still ends it on a %s", ([end]) =>
    Effect.gen(function* () {
      const { records, there } = yield* setUp
      expect([(yield* there(CurrentSession[end])).status, yield* records]).toEqual([200, []])
    })
  )
})

it.effect("a retry outside the middleware saves only the attempt that succeeded", () =>
  Effect.gen(function* () {
    const middleware = (app) => Effect.retry(SessionMiddleware.make()(app), { times: 1 })
    const { browser, seenBy } = yield* shop({ middleware })
    const visit = browser()
    for (const item of ["tea", "milk"]) {
      let attempts = 0
      yield* visit(Effect.flatMap(addToCart(item), () => (++attempts === 1 ? Effect.fail("flaky") : Effect.void)))
    }
    expect(yield* seenBy(visit)).toEqual([null, ["tea", "milk"]])
  })
)

describe.each([[{ touchEvery: "10 seconds" }], [{ saveEveryRequest: true }]])("with sliding expiry, %j", (sliding) => {
  const nearTheDeadline = (before) =>
    Effect.gen(function* () {
      const { login, seenBy, visitor } = yield* shop({ store: { expiry: { age: 100, ...sliding } } })
      const visit = yield* visitor(login("ada"))
      yield* TestClock.adjust("90 seconds")
      const meanwhile = Effect.replicateEffect(TestClock.adjust("5 seconds"), 4)
      const response = yield* overlap(visit, { before, meanwhile, after: addToCart("upload") })
      return [response.status, yield* seenBy(visit)]
    })

  it.effect("an upload that is still arriving at the deadline is saved", () =>
    Effect.map(nearTheDeadline(CurrentSession.keys), (result) => expect(result).toEqual([200, ["ada", ["upload"]]]))
  )

  it.effect("a passive request does not hold the session open", () =>
    Effect.map(nearTheDeadline(Effect.andThen(CurrentSession.keys, CurrentSession.passive)), (result) =>
      expect(result).toEqual([400, [null, []]])
    )
  )
})

it.effect("an idle session ends on time after a failure under an outer timeout", () =>
  Effect.gen(function* () {
    const middleware = (app) => Effect.timeout(SessionMiddleware.make()(app), "30 seconds")
    const server = yield* shop({ store: { expiry: { age: "30 minutes", touchEvery: "1 minute" } }, middleware })
    const visit = yield* server.visitor(server.login("ada"))
    yield* TestClock.adjust("2 minutes")
    expect((yield* visit(server.auth.requireUser({ allow: () => false }))).status).toBe(403)
    for (let minute = 0; minute < 55; minute++) yield* TestClock.adjust("1 minute")
    expect(yield* server.seenBy(visit)).toEqual([null, []])
  })
)

it.effect("a strict take that lost is not hidden by a later take of something else", () =>
  Effect.gen(function* () {
    const visit = yield* (yield* shop()).visitor(CurrentSession.merge({ coupon: 1, notice: 2 }))
    const response = yield* overlap(visit, {
      before: CurrentSession.apply((session) => Session.take(session, "coupon")[1]),
      meanwhile: visit(CurrentSession.take("coupon")),
      after: Effect.ignore(CurrentSession.take("notice"))
    })
    expect([response.status, response.text]).toEqual([400, "Another request took the value first."])
  })
)

it.effect("on cookies, a logout stands if what follows it cannot be saved", () =>
  Effect.gen(function* () {
    const visit = (yield* site(CookieStore.layer({ secret }))).browser()
    yield* visit(CurrentSession.set("user", "ada"))
    yield* visit(Effect.andThen(CurrentSession.flush, CurrentSession.set("big", randomBytes(20000).toString("hex"))))
    expect((yield* visit(CurrentSession.keys)).body).toEqual([])
  })
)
