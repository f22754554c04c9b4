// Commits that wait for one another, and a store that waits for its commits.
import { Effect, Exit, expect, Fiber, it, Layer, Option, Scope, SqlClient } from "#test/effect"
import { CurrentSession, Engine, Session, SessionStore } from "effect-session"
import * as SqlStore from "effect-session/SqlStore"
import { begin, dataAt } from "../../src/testing/conformance/harness.js"
import { intercept, newDriver } from "../support/drivers.js"
import { has, secret, sqliteUrl } from "../support/engines.js"
import { checkpoint } from "../support/http.js"
import { clientAt } from "../support/sql.js"

it.live.skipIf(!has.sqlite)("a take inside a SQLite transaction does not wait for a save that waits for it", () =>
  Effect.gen(function* () {
    const [sql, point] = yield* Effect.all([SqlClient.SqlClient, checkpoint])
    const { key } = yield* SessionStore.create({ code: "once" })
    const [taking, saving] = yield* Effect.all([begin(key), begin(key)])
    const take = sql.withTransaction(Effect.andThen(point.pause, taking.run(CurrentSession.take("code"))))
    const taken = yield* Effect.forkChild(take)
    yield* Effect.andThen(point.reached, saving.run(CurrentSession.set("n", 1)))
    // The save is now first in the session's line, and waits for the connection that the transaction holds.
    const saved = yield* Effect.forkChild(saving.respond())
    yield* Effect.all([Effect.yieldNow, point.release, Fiber.join(saved)])
    expect([yield* Fiber.join(taken), yield* dataAt(key)]).toEqual([Option.some("once"), { n: 1 }])
  }).pipe(Effect.provide(Layer.provideMerge(SqlStore.layer({ secret, createTable: true }), clientAt(sqliteUrl()))))
)

it.live("a store that is closing lets a rotation finish before its driver closes", () =>
  Effect.gen(function* () {
    const [point, scope] = yield* Effect.all([checkpoint, Scope.make()])
    const events = []
    let slow = false
    const driver = intercept(newDriver(), (name, call) =>
      slow
        ? Effect.andThen(
            point.pause,
            Effect.andThen(
              Effect.sync(() => events.push(name)),
              call
            )
          )
        : call
    )
    const opened = Effect.acquireRelease(Effect.succeed(driver), () => Effect.sync(() => events.push("closed")))
    const store = yield* Layer.buildWithScope(Engine.layer(opened, { secret }), scope)
    const session = yield* Effect.provide(SessionStore.create({ n: 1 }), store)
    slow = true
    const rotation = yield* Effect.forkChild(Effect.provide(SessionStore.save(Session.cycleKey(session)), store))
    yield* point.reached
    const closing = yield* Effect.forkChild(Scope.close(scope, Exit.void))
    yield* Effect.all([
      Effect.replicateEffect(Effect.yieldNow, 20),
      point.release,
      Fiber.join(rotation),
      Fiber.join(closing)
    ])
    expect(events).toEqual(["insert", "replace", "closed"])
  })
)
