// What the second release added to the stored formats, which every release must open. Never edit the fixture.
import { Effect, expect, it, Option, Schema, TestClock } from "#test/effect"
import { Auth, Csrf, CurrentSession, Session, SessionStore, UserSessions } from "effect-session"
import fixture from "../fixtures/formats-2.json"
import { arrive, request } from "../../src/testing/conformance/harness.js"
import { anyone } from "../support/auth.js"
import { engineOver, newDriver } from "../support/drivers.js"

const backends = [{ ...anyone("password"), passwordHash: () => fixture.passwordHash }, anyone("link")]
const auth = Auth.make({ backends, id: String })
const Code = Session.field("code", Schema.String, { expiresAfter: "10 minutes" })

/** Runs a test on a store that holds the fixture's records, at the time they were written. */
const withRecords = (test) =>
  Effect.gen(function* () {
    const driver = newDriver()
    for (const { id, ...record } of fixture.records) yield* driver.insert(id, record)
    yield* TestClock.setTime(fixture.writtenAt)
    yield* Effect.provide(Effect.gen(test), engineOver(driver, { secret: fixture.secret }))
  })

it.effect("a marker refuses a write, passes the old form's token, and leads a logout to the new key", () =>
  withRecords(function* () {
    const refusal = yield* Effect.flip(request(fixture.oldKey, CurrentSession.set("a", 1)))
    expect([refusal.retryable, yield* SessionStore.exists(fixture.newKey)]).toEqual([true, true])
    yield* request(fixture.oldKey, Effect.andThen(Csrf.verify(fixture.csrfToken), auth.logout))
    expect(yield* SessionStore.exists(fixture.newKey)).toBe(false)
  })
)

it.effect("a session keeps its login by link, its impersonator and its field's deadline", () =>
  withRecords(function* () {
    const read = Effect.all([auth.getUser, auth.impersonator, CurrentSession.get(Code)])
    const seen = Effect.flatMap(arrive(fixture.newKey), ({ run }) => run(read))
    expect((yield* seen).map(Option.getOrNull)).toEqual(["ada", "bob", "123456"])
    yield* TestClock.adjust("10 minutes")
    expect((yield* seen).map(Option.getOrNull)).toEqual(["ada", "bob", null])
    expect(yield* UserSessions.list("ada")).toMatchObject([{ impersonator: "bob" }])
  })
)
