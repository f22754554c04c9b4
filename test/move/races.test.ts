// Stops a request that is carrying a session over at each of its store calls in turn, and has something happen there.
import { describe, Effect, expect, Fiber, it, Logger, Stream } from "#test/effect"
import { UserSessions } from "effect-session"
import { checkpoint } from "../support/http.js"
import { add, auth, authWith, carried, copyOf, seen, stores, visitorOf } from "./site.js"

// These nodes take a claim over after 10 ms. Their own calls are to memory, and cannot time out.
const impatient = { limits: { timeout: "50 millis" } }

const quietly = Effect.provide(Logger.layer([]))

/**
 * Runs `test` once for each moment of a first request: before and after each of its calls. `stop` is what happens at
 * that moment, and a request that `stop` fails gets no further, as if its process had died.
 */
const atEachMoment = (kind, test) =>
  Effect.gen(function* () {
    for (let moment = 0, isReached = true; isReached; moment++) {
      isReached = false
      const world = stores(kind)
      const carrier = (stop) => {
        let moments = 0
        const tick = Effect.suspend(() => (moments++ === moment ? ((isReached = true), stop) : Effect.void))
        const around = (_, call) => Effect.tap(Effect.andThen(tick, call), () => tick)
        return world.moving({ around, limits: { timeout: 60 } })
      }
      yield* Effect.scoped(
        Effect.gen(function* () {
          const send = yield* copyOf(yield* visitorOf(yield* world.old()))
          yield* Effect.gen(() => test({ ...world, carrier, moment, send }))
        })
      )
      if (!isReached) expect(moment).toBeGreaterThan(5)
    }
  }).pipe(quietly)

/** Runs `meanwhile` while a first request is stopped, and then lets that go on, or has it die. */
const overlapping = ({ carrier, send }, handler, meanwhile, dies = false) =>
  Effect.gen(function* () {
    const point = yield* checkpoint
    const node = yield* carrier(dies ? Effect.andThen(point.pause, Effect.fail(new Error("down"))) : point.pause)
    const first = yield* Effect.forkChild(Effect.isSuccess(node(send(handler))))
    yield* Effect.race(point.reached, Fiber.await(first))
    const other = yield* meanwhile
    yield* point.release
    return [yield* Fiber.join(first), other]
  })

const kinds = {
  "between two stores": {},
  "from cookies": { inCookies: true },
  "between two secrets of one store": { shared: true }
}

for (const [name, kind] of Object.entries(kinds)) {
  describe(name, () => {
    it.live("an outage at any moment is an error, and afterwards the session is whole", () =>
      atEachMoment(kind, function* ({ carrier, moment, moving, send }) {
        const node = yield* carrier(Effect.fail(new Error("down")))
        const first = yield* Effect.catch(node(send(seen)), ({ _tag }) => Effect.succeed(_tag))
        if (first !== "SessionStoreError") expect(first).toEqual(["ada", ["hat"]])
        expect([moment, yield* (yield* moving(impatient))(send(seen))]).toEqual([moment, ["ada", ["hat"]]])
      })
    )

    for (const other of ["moving", "paused"]) {
      for (const dies of [false, true]) {
        it.live(`a logout on a ${other} node wins at any moment${dies ? ", even if the carrier dies there" : ""}`, () =>
          atEachMoment(kind, function* (world) {
            const node = yield* world[other](impatient)
            yield* overlapping(world, add("cap"), node(world.send(auth.logout)), dies)
            const [user, cart] = yield* (yield* world.moving(impatient))(world.send(seen))
            expect([world.moment, user, cart]).toEqual([world.moment, null, []])
          })
        )
      }

      // Where the cookie is the session, a write on a paused node is in a cookie that the copy does not have.
      if (kind.inCookies && other === "paused") continue
      it.live(`a write on a ${other} node is kept at any moment, in one session that is counted once`, () =>
        atEachMoment(kind, function* (world) {
          const [node, before] = [yield* world[other](impatient), yield* carried]
          const [saved] = yield* overlapping(world, add("cap"), node(world.send(add("scarf"))))
          const [user, cart] = yield* (yield* world.moving(impatient))(world.send(seen))
          expect([world.moment, saved, user, cart.toSorted()]).toEqual([
            world.moment,
            true,
            "ada",
            ["cap", "hat", "scarf"]
          ])
          const records =
            (yield* world.recordsIn("to")).length + (kind.shared ? 0 : (yield* world.recordsIn("from")).length)
          expect([records, (yield* carried) - before]).toEqual([kind.inCookies ? 2 : 1, 1])
        })
      )
    }

    if (kind.inCookies) return

    it.live("a logout that leaves a marker in the old store still stands once that has gone", () =>
      atEachMoment(kind, function* (world) {
        const { logout } = authWith({}, { keepOnLogout: ["cart"] })
        yield* overlapping(world, seen, (yield* world.paused(impatient))(world.send(logout)), true)
        yield* Stream.runDrain(world.drivers.from.clearExpired(Date.now() + 600_000))
        const [user] = yield* (yield* world.moving(impatient))(world.send(seen))
        expect([world.moment, user]).toEqual([world.moment, null])
      })
    )

    for (const dies of [false, true]) {
      it.live(`a revocation wins at any moment${dies ? ", even if the carrier dies there" : ""}`, () =>
        atEachMoment(kind, function* (world) {
          const node = yield* world.moving(impatient)
          const revoke = (yield* world.moving())(UserSessions.revokeAll("ada"))
          const [, ended] = yield* overlapping(world, add("cap"), revoke, dies)
          expect([world.moment, ended > 0, yield* node(world.send(seen))]).toEqual([world.moment, true, [null, []]])
        })
      )
    }

    it.live("a listing has the session once at any moment", () =>
      atEachMoment(kind, function* (world) {
        const node = yield* world.moving()
        const [, listed] = yield* overlapping(world, seen, node(UserSessions.list("ada")))
        expect([world.moment, listed.length]).toEqual([world.moment, 1])
      })
    )

    it.live("a node that knows only the old store loses no write or logout that it could still make", () =>
      Effect.forEach([add("scarf"), auth.logout], (change) =>
        atEachMoment(kind, function* (world) {
          const node = yield* world.old()
          const ifLoggedIn = Effect.flatMap(seen, ([user]) => (user ? Effect.as(change, true) : Effect.succeed(false)))
          const [, wasMade] = yield* overlapping(world, seen, node(world.send(ifLoggedIn)))
          const changed = change === auth.logout ? [null, []] : ["ada", ["hat", "scarf"]]
          const now = yield* (yield* world.moving(impatient))(world.send(seen))
          expect([world.moment, now]).toEqual([world.moment, wasMade ? changed : ["ada", ["hat"]]])
        })
      )
    )
  })
}
