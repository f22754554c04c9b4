import { Effect, expect, FastCheck as fc, it, Layer, Option, Result, Schema, Stream } from "#test/effect"
import { Auth, CurrentSession, Session, SessionStore, UserSessions } from "effect-session"
import { begin, dataAt, request } from "../../src/testing/conformance/harness.js"
import { anyone } from "../support/auth.js"
import { engineOver, intercept, newDriver } from "../support/drivers.js"

// Several requests on one logged-in session run over two nodes. Every store call waits its turn, and the seed picks
// which goes next. What the requests were told is then checked against a model of the promises.

const Log = Session.field("log", Schema.Array(Schema.Number), { default: () => [] })
const auth = Auth.make({ backends: [anyone()], id: (user) => user })

const handlers = {
  load: () => CurrentSession.passive,
  touch: () => Effect.void,
  set: (i) => CurrentSession.set(`name${i}`, i),
  update: (i) => CurrentSession.update(Log, (log) => [...log, i]),
  take: () => CurrentSession.take("code"),
  rotate: () => CurrentSession.cycleKey,
  flush: () => CurrentSession.flush,
  revoke: () => UserSessions.revokeAll("user")
}
const kinds = fc.constantFrom(...Object.keys(handlers), "set", "update", "update", "take")

const run = (script, scheduler, tamper = (driver) => driver) =>
  Effect.gen(function* () {
    const driver = newDriver()
    let turns = false
    const turn = Effect.suspend(() =>
      turns ? Effect.promise(() => scheduler.schedule(Promise.resolve())) : Effect.void
    )
    const scheduled = intercept(tamper(driver), (_, call) => Effect.andThen(turn, Effect.tap(call, turn)))
    scheduled.list = (user) => Stream.unwrap(Effect.as(turn, driver.list(user)))
    const build = Effect.suspend(() => Layer.build(engineOver(scheduled, { expiry: { saveEveryRequest: true } })))
    const nodes = [yield* build, yield* build]
    const key = yield* Effect.provide(
      request(undefined, Effect.andThen(CurrentSession.set("code", "once"), auth.login({ user: "user" }))),
      nodes[0]
    )

    turns = true
    const one = (kind, i) =>
      Effect.gen(function* () {
        const current = yield* begin(key)
        // One that arrives after the end is a new visitor, which the promises say nothing about.
        if (Session.isEmpty(yield* current.run(CurrentSession.session))) return { kind: "late" }
        let value
        const handler = Effect.map(current.run(handlers[kind](i)), (result) => (value = result))
        const outcome = yield* Effect.result(Effect.andThen(handler, current.respond()))
        return {
          kind,
          i,
          value,
          key: Result.getOrUndefined(outcome),
          error: Option.getOrUndefined(Result.getFailure(outcome))
        }
      }).pipe(Effect.provide(nodes[i % 2]))
    const results = yield* Effect.promise(() =>
      scheduler.waitFor(Effect.runPromise(Effect.all(script.map(one), { concurrency: "unbounded" })))
    )
    turns = false

    const of = (...kinds) => results.filter(({ kind }) => kinds.includes(kind))
    const all = [...(yield* Stream.runCollect(driver.list(undefined)))].flat()
    const decoded = yield* Effect.provide(
      Effect.forEach(all, ([, { text }]) => SessionStore.decode(text)),
      nodes[0]
    )
    const records = decoded.filter((data) => !("_session_moved" in data))
    const rotated = of("rotate").flatMap(({ key }) => key ?? [])
    const taken = of("take").flatMap(({ value }) => Option.toArray(value ?? Option.none()))
    const ended = of("flush", "revoke").length > 0

    expect(rotated.length).toBeLessThanOrEqual(1)
    expect(taken.length).toBeLessThanOrEqual(1)
    for (const { error, kind } of results.filter(({ error }) => error)) {
      expect([error._tag, ["set", "update", "take"].includes(kind), ended || rotated.length > 0]).toEqual([
        "SessionInterrupted",
        true,
        true
      ])
    }
    expect(records.length).toBe(ended ? 0 : 1)
    if (ended) return
    const { log = [], ...names } = yield* Effect.provide(dataAt(rotated[0] ?? key), nodes[0])
    const acknowledged = (kind) => of(kind).flatMap(({ error, i }) => (error ? [] : [i]))
    expect([...log].sort()).toEqual(acknowledged("update"))
    expect(names).toEqual({
      ...(taken.length === 0 && { code: "once" }),
      ...Object.fromEntries(acknowledged("set").map((i) => [`name${i}`, i]))
    })
    if (rotated.length === 0) expect(taken.length).toBe(Math.min(1, of("take").length))
    else expect(yield* Effect.provide(SessionStore.exists(key), nodes[1])).toBe(false)
  }).pipe(Effect.scoped, Effect.runPromise)

const check = (tamper, endOnFailure) =>
  fc.assert(
    fc.asyncProperty(fc.array(kinds, { minLength: 2, maxLength: 7 }), fc.scheduler(), (script, scheduler) =>
      run(script, scheduler, tamper)
    ),
    { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 500), endOnFailure }
  )

it("keeps the promises under any schedule", () => check())

it("would notice a store that upserts", () => {
  const upserting = (driver) => ({
    ...driver,
    replace: (id, _, record) => Effect.andThen(driver.remove(id), driver.insert(id, record))
  })
  return expect(check(upserting, true)).rejects.toThrow(/Property failed/)
})
