// What a request gets when its key was rotated while it was on its way.
import * as Effect from "#effect/Effect"
import { deepStrictEqual as equal, ok } from "node:assert"
import * as CurrentSession from "../../request/CurrentSession.js"
import { Store } from "../../store/service.js"
import * as SessionStore from "../../store/SessionStore.js"
import { arrive, type Check, dataAt, type Request, request, type World } from "./harness.js"
import { auth } from "./userChecks.js"

interface Overtaken {
  /** A request with the old key, which arrived before the login and has yet to touch its session. */
  readonly late: Request
  readonly oldKey: SessionStore.Key
  readonly newKey: string | undefined
}

/** A check that starts after a login has overtaken a request. */
const afterLogin = (name: string, run: (world: World, state: Overtaken) => Effect.Effect<unknown, unknown>): Check => ({
  name,
  needs: "server",
  run: (world) =>
    Effect.gen(function* () {
      const { records } = yield* world.a(Store)
      if (!records.keepsMarkers) return yield* Effect.logWarning(`Skipped, as this store keeps no markers: ${name}`)
      const { key: oldKey } = yield* world.a(SessionStore.create({ cart: 1 }))
      const late = yield* world.a(arrive(oldKey))
      const newKey = yield* world.b(request(oldKey, auth.login({ user: world.user })))
      yield* run(world, { late, oldKey, newKey })
    })
})

/** The marker that a rotated key leaves. */
export const markerChecks: ReadonlyArray<Check> = [
  afterLogin("shows a rotated key nothing, and refuses its write with no new key", ({ a, advance }, { late, newKey }) =>
    Effect.gen(function* () {
      yield* advance(60)
      equal(yield* late.run(CurrentSession.entries), [])
      const refusal = yield* Effect.flip(Effect.andThen(late.run(CurrentSession.set("n", 1)), late.respond()))
      ok(refusal._tag === "SessionInterrupted" && refusal.retryable)
      equal(yield* a(dataAt(newKey)), { cart: 1 })
    })
  ),
  afterLogin("follows a logout from a rotated key to the new one", ({ b }, { late, newKey }) =>
    Effect.gen(function* () {
      yield* Effect.andThen(late.run(auth.logout), late.respond())
      equal(yield* b(dataAt(newKey)), undefined)
    })
  ),
  afterLogin("keeps the data for a second login as the same user", ({ b, user }, { late, newKey, oldKey }) =>
    Effect.gen(function* () {
      const key = yield* Effect.andThen(late.run(auth.login({ user })), late.respond())
      equal([key, yield* b(dataAt(key)), yield* b(dataAt(oldKey))], [newKey, { cart: 1 }, undefined])
    })
  ),
  afterLogin("gives a second login as another user an empty session", ({ b, user }, { late, newKey }) =>
    Effect.gen(function* () {
      const key = yield* Effect.andThen(late.run(auth.login({ user: `other-${user}` })), late.respond())
      equal([yield* b(dataAt(key)), yield* b(dataAt(newKey))], [{}, { cart: 1 }])
    })
  ),
  afterLogin("starts afresh for a browser that never got the new key", ({ a, advance }, { newKey, oldKey }) =>
    Effect.gen(function* () {
      yield* advance(10)
      const key = yield* a(request(oldKey, CurrentSession.set("n", 1)))
      equal([yield* a(dataAt(key)), yield* a(dataAt(newKey))], [{ n: 1 }, { cart: 1 }])
    })
  )
]
