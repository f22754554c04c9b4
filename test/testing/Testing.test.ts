import { Effect, Exit, expect, it, Schema } from "#test/effect"
import { CurrentSession, Engine, Session } from "effect-session"
import * as Testing from "effect-session/Testing"
import { newDriver } from "../support/drivers.js"

const overwrite = (driver, id, record) => Effect.andThen(driver.remove(id), driver.insert(id, record))

const flaws = {
  "has no flaw": [() => ({}), undefined],
  upserts: [
    (driver) => ({
      replace: (id, expected, record) =>
        Effect.flatMap(driver.replace(id, expected, record), (done) =>
          done ? Effect.succeed(true) : driver.insert(id, record)
        )
    }),
    /undo a logout/
  ],
  "ignores the version": [
    (driver) => ({
      replace: (id, _, record) =>
        Effect.flatMap(driver.get(id), (found) => (found ? overwrite(driver, id, record) : Effect.succeed(false)))
    }),
    /replays a slow write/
  ],
  "ignores the version on a delete": [(driver) => ({ remove: (id) => driver.remove(id) }), /rotated meanwhile/],
  "ignores expiry": [
    (driver) => ({ get: (id) => Effect.map(driver.get(id), (record) => record && { ...record, expiresAt: Infinity }) }),
    /expires two weeks/
  ],
  "sweeps live sessions": [(driver) => ({ clearExpired: () => driver.clearExpired(Infinity) }), /spares live/]
}

for (const [name, [flaw, caughtBy]] of Object.entries(flaws)) {
  it.live(`the suite judges a driver that ${name}`, () =>
    Effect.gen(function* () {
      const driver = newDriver()
      const cases = Testing.conformance(Engine.layer(Effect.succeed({ ...driver, ...flaw(driver) })), { users: true })
      const failed = yield* Effect.filter(cases, ({ test }) => Effect.map(Effect.exit(test), Exit.isFailure))
      const names = failed.map(({ name }) => name)
      expect(names).toEqual(caughtBy ? expect.arrayContaining([expect.stringMatching(caughtBy)]) : [])
    })
  )
}

it.effect.each([
  [200, [["visits", 2]]],
  [500, [["visits", 1]]]
])("a seeded session shows what a response of %s left in the store", ([status, stored]) =>
  Effect.gen(function* () {
    yield* CurrentSession.update(Session.field("visits", Schema.Number, { default: () => 0 }), (n) => n + 1)
    expect(Session.entries(yield* Testing.respond(status))).toEqual(stored)
  }).pipe(Effect.provide(Testing.layer({ visits: 1 })))
)

it.effect("roundTrip catches a codec that loses something", () =>
  Effect.gen(function* () {
    yield* Testing.roundTrip(Schema.UnknownFromJsonString, { n: 1 })
    expect(
      Exit.isFailure(yield* Effect.exit(Testing.roundTrip(Schema.UnknownFromJsonString, { at: new Date(0) })))
    ).toBe(true)
  })
)
