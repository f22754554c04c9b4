// `CurrentSession.once`, across nodes.
import * as Effect from "#effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Latch from "#effect/Latch"
import { deepStrictEqual as equal } from "node:assert"
import * as CurrentSession from "../../request/CurrentSession.js"
import * as SessionStore from "../../store/SessionStore.js"
import { begin, type Check, Count, dataAt, spread } from "./harness.js"

const replaceZero = <E>(run: Effect.Effect<number, E>): Effect.Effect<number, unknown, CurrentSession.CurrentSession> =>
  CurrentSession.once(Count, { when: (count) => count === 0, run: () => run, lease: "1 minute" })

/** Running an effect once for a session. */
export const onceChecks: ReadonlyArray<Check> = [
  {
    name: "runs an effect once for ten parallel callers, who all get its result",
    needs: "server",
    run: (world) =>
      Effect.gen(function* () {
        const { key } = yield* world.a(SessionStore.create())
        const requests = yield* spread(world, 10, () => begin(key))
        let runs = 0
        const once = replaceZero(Effect.sync(() => 100 + ++runs))
        const results = yield* Effect.forEach(requests, (request) => request.run(once), { concurrency: "unbounded" })
        equal([runs, new Set(results), yield* world.b(dataAt(key))], [1, new Set([101]), { count: 101 }])
      })
  },
  {
    name: "lets another caller run the effect once a silent holder's lease is up, and keeps that result",
    needs: "server",
    run: ({ a, advance, b }) =>
      Effect.gen(function* () {
        const { key } = yield* a(SessionStore.create())
        const started = yield* Latch.make()
        const thawed = yield* Latch.make()
        const frozen = yield* a(begin(key))
        const stall = Effect.as(Effect.andThen(started.open, thawed.await), 1)
        const first = yield* Effect.forkChild(frozen.run(replaceZero(stall)))
        yield* started.await
        yield* advance(121)
        const second = yield* (yield* b(begin(key))).run(replaceZero(Effect.succeed(2)))
        yield* thawed.open
        equal([second, yield* Fiber.join(first), yield* a(dataAt(key))], [2, 2, { count: 2 }])
      })
  }
]
