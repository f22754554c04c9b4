// Where Effect 4 differs from Effect 3 in a way that compiles, and could then lose or misread a session.
import { describe, expect, it } from "@effect/vitest"
import { Effect, Metric, Option, Schema } from "effect"
import { HttpServerResponse } from "effect/http"
import {
  Auth,
  CurrentSession,
  Serializer,
  Session,
  SessionMetrics,
  SessionMiddleware,
  SessionStore,
  UserSessions
} from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import { request } from "../../src/testing/conformance/harness.js"
import { anyone } from "../support/auth.js"
import { engineOver, newDriver } from "../support/drivers.js"
import { engines } from "../support/engines.js"
import { site, withLogs } from "../support/http.js"

const auth = Auth.make({ backends: [anyone()], id: (user) => user })

describe("a Struct as the serializer", () => {
  const serializer = Schema.fromJsonString(Schema.Struct({ cart: Schema.Struct({ size: Schema.Number }) }))

  it.effect.each([
    ["the login", auth.login({ user: "ada" }), /^session\["_\w+"\] /],
    ["a nested name", CurrentSession.set("cart", { size: 1, note: "private" }), /^session\["cart"\]\["note"\] /]
  ])("refuses a save that would drop %s, and gives the cure", ([, change, path]) =>
    Effect.gen(function* () {
      const { key } = yield* SessionStore.create({ cart: { size: 1 } })
      const { message } = yield* Effect.flip(request(key, change))
      expect(message).toMatch(path)
      expect(message).toMatch(/^(?!.*private).*would drop it.*Schema\.StructWithRest/)
    }).pipe(Effect.provide(MemoryStore.layer({ serializer })))
  )

  it.effect("does not open a session without the names that another node stored", () =>
    withLogs(function* (lines) {
      const driver = newDriver()
      const { key } = yield* Effect.provide(SessionStore.create({ cart: { size: 1 }, other: 1 }), engineOver(driver))
      const found = yield* Effect.provide(SessionStore.load(key), engineOver(driver, { serializer }))
      expect(Option.match(found, { onNone: () => [], onSome: Session.entries })).toEqual([])
      expect(lines.join()).toContain("Schema.StructWithRest")
    })
  )
})

it("a rich class with a field that only a newer release knows is written back whole", () => {
  class Older extends Schema.Class("Money")({ cents: Schema.BigInt }) {}
  class Newer extends Schema.Class("Money")({ cents: Schema.BigInt, currency: Schema.String }) {}
  const older = Serializer.rich({ classes: { Money: Older } })
  const text = Schema.encodeSync(Serializer.rich({ classes: { Money: Newer } }))({
    price: new Newer({ cents: 5n, currency: "EUR" })
  })
  expect(Schema.encodeSync(older)(Schema.decodeSync(older)(text))).toBe(text)
})

it("a field reads the values that Effect 3's …FromSelf Schemas left to the rich serializer", () => {
  const at = new Date(5)
  const Field = Session.field(
    "field",
    Schema.Struct({ self: Schema.Date, text: Schema.Date, n: Schema.BigInt, some: Schema.Option(Schema.Number) })
  )
  const session = Session.set(Session.empty, "field", { self: at, text: at.toISOString(), n: 1n, some: Option.some(1) })
  expect(Session.get(session, Field)).toEqual(Option.some({ self: at, text: at, n: 1n, some: Option.some(1) }))
})

for (const engine of engines.filter(({ users }) => users)) {
  it.skipIf(engine.skip)(`${engine.name} lists, revokes and sweeps outside any Scope`, async () => {
    const program = Effect.gen(function* () {
      yield* request(undefined, auth.login({ user: "ada" }))
      const listed = yield* UserSessions.list("ada")
      return [listed.length, yield* SessionStore.clearExpired, yield* UserSessions.revokeAll("ada")]
    })
    expect(await Effect.runPromise(Effect.provide(program, engine.layer()))).toEqual([1, 0, 1])
  })
}

it.effect("metrics reach the registry that the application provides", () =>
  Effect.gen(function* () {
    const visit = (yield* site(MemoryStore.layer())).browser()
    yield* visit(CurrentSession.set("a", 1))
    yield* visit(CurrentSession.get("a"))
    visit.jar.set("__Host-sessionid", "k".repeat(32))
    yield* visit(CurrentSession.get("a"))
    const { loads, rejectedCookies, saves, storeLatency } = SessionMetrics
    const states = yield* Effect.forEach([saves, loads, rejectedCookies, storeLatency], (metric) =>
      Metric.value(metric)
    )
    expect(states.map(({ count }) => count)).toEqual([1, 2, 1, 3])
  }).pipe(Effect.provideService(Metric.MetricRegistry, new Map()))
)

it.live("an `onError` that gives a bare response, as Effect 3 allows, is answered with a 500 and the cure", () =>
  withLogs(function* (lines) {
    const failing = engineOver({ ...newDriver(), insert: () => Effect.fail(new Error("down")) })
    const onError = () => HttpServerResponse.text("Sorry.", { status: 503 })
    const visit = (yield* site(failing, SessionMiddleware.make({ onError }))).browser()
    const { status } = yield* visit(CurrentSession.set("a", 1), { signal: AbortSignal.timeout(10_000) })
    expect(status).toBe(500)
    expect(lines.join()).toContain("onError must give Effect.succeed(response)")
  })
)
