// The conformance checks for requests that overlap.
import * as Effect from "#effect/Effect"
import * as Result from "#effect/Result"
import * as Option from "#effect/Option"
import { deepStrictEqual as equal } from "node:assert"
import * as Session from "../../session/Session.js"
import * as CurrentSession from "../../request/CurrentSession.js"
import * as SessionStore from "../../store/SessionStore.js"
import { begin, type Check, Count, dataAt, request, spread } from "./harness.js"

const together = { concurrency: "unbounded" } as const

const checks: ReadonlyArray<Check> = [
  {
    name: "loses none of 50 parallel names and increments",
    run: (world) =>
      Effect.gen(function* () {
        const { key } = yield* world.a(SessionStore.create())
        const requests = yield* spread(world, 50, () => begin(key))
        const handler = (i: number): CurrentSession.Write =>
          Effect.andThen(
            CurrentSession.update(Count, (n) => n + 1),
            CurrentSession.set(`name${i}`, i)
          )
        yield* Effect.forEach(
          requests,
          (request, i) => Effect.andThen(request.run(handler(i)), request.respond()),
          together
        )
        equal(yield* world.b(dataAt(key)), {
          count: 50,
          ...Object.fromEntries(requests.map((_, i) => [`name${i}`, i]))
        })
      })
  },
  {
    name: "replays a slow write on what another request saved meanwhile",
    run: ({ a, b }) =>
      Effect.gen(function* () {
        const { key } = yield* a(SessionStore.create())
        const increment = CurrentSession.update(Count, (n) => n + 1)
        const slow = yield* a(begin(key))
        yield* b(request(key, increment))
        yield* Effect.andThen(slow.run(increment), slow.respond())
        equal(yield* b(dataAt(key)), { count: 2 })
      })
  },
  {
    name: "gives a taken value to exactly one of 20 callers",
    run: (world) =>
      Effect.gen(function* () {
        const { key } = yield* world.a(SessionStore.create({ code: "once", other: 1 }))
        const requests = yield* spread(world, 20, () => begin(key))
        const taken = yield* Effect.forEach(requests, (request) => request.run(CurrentSession.take("code")), together)
        equal([taken.flatMap(Option.toArray), yield* world.b(dataAt(key))], [["once"], { other: 1 }])
      })
  },
  {
    name: "keeps a write that lands during a rotation",
    run: ({ a, b }) =>
      Effect.gen(function* () {
        const { key } = yield* a(SessionStore.create({ n: 1 }))
        const slow = yield* a(begin(key))
        yield* b(request(key, CurrentSession.set("other", 2)))
        yield* slow.run(CurrentSession.cycleKey)
        equal([yield* b(dataAt(yield* slow.respond())), yield* b(dataAt(key))], [{ n: 1, other: 2 }, undefined])
      })
  },
  {
    name: "lets no slow write, touch or rotation undo a logout, and only the write is an error",
    config: { SESSION_SAVE_EVERY_REQUEST: "true" },
    run: ({ a, advance, b }) =>
      Effect.forEach(
        [
          [CurrentSession.set("n", 2), Result.fail("SessionInterrupted")],
          [Effect.void, Result.succeed(undefined)],
          [CurrentSession.cycleKey, Result.succeed(undefined)]
        ] as const,
        ([handler, outcome]) =>
          Effect.gen(function* () {
            const { key } = yield* a(SessionStore.create({ n: 1 }))
            const slow = yield* a(begin(key))
            yield* b(request(key, CurrentSession.flush))
            yield* advance(1)
            yield* slow.run(handler)
            equal(
              Result.mapError(yield* Effect.result(slow.respond()), ({ _tag }) => _tag),
              outcome
            )
            equal([yield* a(dataAt(key)), yield* b(dataAt(key))], [undefined, undefined])
          })
      )
  },
  {
    name: "lets no slow touch overwrite a write",
    config: { SESSION_SAVE_EVERY_REQUEST: "true" },
    run: ({ a, advance, b }) =>
      Effect.gen(function* () {
        const { key } = yield* a(SessionStore.create({ n: 1 }))
        const slow = yield* a(begin(key))
        yield* b(request(key, CurrentSession.set("n", 2)))
        yield* advance(1)
        yield* slow.respond()
        equal(yield* b(dataAt(key)), { n: 2 })
      })
  },
  {
    name: "tells a slow reader nothing that would replace a rotated key",
    config: { SESSION_SAVE_EVERY_REQUEST: "true" },
    run: ({ a, b }) =>
      Effect.gen(function* () {
        const { key } = yield* a(SessionStore.create({ n: 1 }))
        const slow = yield* a(begin(key))
        const next = yield* b(request(key, CurrentSession.cycleKey))
        equal([yield* slow.respond(), yield* a(dataAt(next))], [undefined, { n: 1 }])
      })
  },
  {
    name: "does not send a key that was rotated after the request saved under it",
    run: ({ a, b }) =>
      Effect.gen(function* () {
        const { key } = yield* a(SessionStore.create({ code: "once" }))
        const slow = yield* a(begin(key))
        yield* slow.run(CurrentSession.take("code"))
        yield* b(request(key, CurrentSession.cycleKey))
        equal(yield* slow.respond(), undefined)
      })
  },
  {
    name: "refuses to save a session that was deleted, or that expired, after it was loaded",
    run: ({ a, advance, b }) =>
      Effect.gen(function* () {
        const deleted = yield* a(SessionStore.create({ n: 1 }))
        const expired = yield* a(SessionStore.save(Session.setExpiry(Session.empty, new Date(Date.now() + 60_000))))
        yield* b(SessionStore.delete(deleted.key))
        yield* advance(120)
        for (const session of [deleted, Session.setExpiry(expired, "default")]) {
          equal((yield* Effect.flip(a(SessionStore.save(session))))._tag, "SessionInterrupted")
          equal(yield* b(dataAt(session.key)), undefined)
        }
      })
  }
]

/** What must hold when requests overlap. */
export const raceChecks: ReadonlyArray<Check> = checks.map((check) => ({ ...check, needs: "server" }))
