// The conformance checks for one request at a time.
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import * as Redacted from "effect/Redacted"
import { deepStrictEqual as equal, match, notStrictEqual as differs, ok } from "node:assert"
import * as Session from "../../session/Session.js"
import * as CurrentSession from "../../request/CurrentSession.js"
import * as SessionStore from "../../store/SessionStore.js"
import { type Check, Count, dataAt, request } from "./harness.js"

const day = 86_400

/** Storage, keys and expiry. */
export const storageChecks: ReadonlyArray<Check> = [
  {
    name: "stores data that another node reads, under any name",
    run: ({ a, b }) =>
      Effect.gen(function* () {
        const data = {
          ["__proto__"]: { admin: true },
          constructor: 1,
          "": [null, 1.5],
          "日本 😀": "café \u0000 \ud800 '\""
        }
        const created = yield* a(SessionStore.create(data))
        equal(yield* b(dataAt(created.key)), data)
        const saved = yield* b(SessionStore.save(Session.remove(Session.set(created, "n", 1), "")))
        equal(Session.keys(Option.getOrThrow(yield* a(SessionStore.load(saved.key ?? "")))), [
          "__proto__",
          "constructor",
          "日本 😀",
          "n"
        ])
      })
  },
  {
    name: "stores an empty session under a random key, until it is deleted",
    needs: "server",
    run: ({ a, b }) =>
      Effect.gen(function* () {
        const { key } = yield* a(SessionStore.create())
        match(Redacted.value(key), /^[a-z0-9]{32}$/)
        equal(yield* b(SessionStore.exists(key)), true)
        yield* b(Effect.andThen(SessionStore.delete(key), SessionStore.delete(key)))
        equal(yield* a(SessionStore.exists(key)), false)
      })
  },
  {
    name: "stores 200 kB",
    needs: "server",
    run: ({ a, b }) =>
      Effect.gen(function* () {
        const data = { blob: Array.from({ length: 20_000 }, (_, i) => Math.sin(i).toString(36).slice(-10)).join("") }
        equal(yield* b(dataAt((yield* a(SessionStore.create(data))).key)), data)
      })
  },
  {
    name: "never lets the client pick its key",
    run: ({ a }) =>
      Effect.forEach(
        ["", "1", "1234567", "12345678", "k".repeat(32), "k".repeat(1240), "../../etc/passwd", "a\\b c\r\n\0'"],
        (key) =>
          Effect.gen(function* () {
            const issued = yield* a(request(key, CurrentSession.set("n", 1)))
            differs(issued, key)
            equal([yield* a(dataAt(key)), yield* a(dataAt(issued))], [undefined, { n: 1 }])
          })
      )
  },
  {
    name: "keeps the key when the last name is removed",
    run: ({ a, b }) =>
      Effect.gen(function* () {
        const { key } = yield* a(SessionStore.create({ n: 1 }))
        equal(yield* b(dataAt(yield* a(request(key, CurrentSession.remove("n"))))), {})
      })
  },
  {
    name: "cycleKey moves the data in order, unless the response is a 5xx",
    needs: "server",
    run: ({ a, b }) =>
      Effect.gen(function* () {
        const { key } = yield* a(SessionStore.create({ z: 1, a: 2 }))
        equal(yield* a(request(key, CurrentSession.cycleKey, 500)), undefined)
        const next = yield* a(request(key, CurrentSession.cycleKey))
        equal(Object.entries((yield* b(dataAt(next))) ?? {}), [
          ["z", 1],
          ["a", 2]
        ])
        equal(yield* b(dataAt(key)), undefined)
      })
  },
  {
    name: "flush ends the session, even on a 5xx or a disconnect",
    needs: "server",
    run: ({ a, b }) =>
      Effect.forEach([200, 499, 500], (status) =>
        Effect.gen(function* () {
          const { key } = yield* a(SessionStore.create({ old: 1 }))
          const next = yield* a(request(key, Effect.andThen(CurrentSession.flush, CurrentSession.set("n", 1)), status))
          equal([yield* b(dataAt(key)), yield* b(dataAt(next))], [undefined, status === 200 ? { n: 1 } : undefined])
        })
      )
  },
  {
    name: "expires two weeks after the last change; reading does not extend it",
    run: ({ a, advance, b }) =>
      Effect.gen(function* () {
        const created = yield* a(SessionStore.create({ n: 1 }))
        yield* advance(day)
        const key = yield* a(request(created.key, CurrentSession.set("n", 2)))
        yield* advance(14 * day - 1)
        equal(yield* b(request(key, CurrentSession.get("n"))), undefined)
        equal(yield* b(dataAt(key)), { n: 2 })
        yield* advance(2)
        equal(yield* a(dataAt(key)), undefined)
      })
  },
  {
    name: "enforces a session's own expiry: seconds, an instant, the past",
    run: ({ a, advance, b }) =>
      Effect.gen(function* () {
        const now = yield* Effect.clockWith((clock) => clock.currentTimeMillis)
        const keys = yield* Effect.forEach([300, new Date(now + 600_000), new Date(now - 1000)], (expiry) =>
          a(request(undefined, CurrentSession.setExpiry(expiry)))
        )
        const alive = b(Effect.forEach(keys, (key) => SessionStore.exists(key ?? "")))
        equal(yield* alive, [true, true, false])
        yield* advance(301)
        equal(yield* alive, [false, true, false])
        yield* advance(300)
        equal(yield* alive, [false, false, false])
      })
  },
  {
    name: "holds a session for over 30 days",
    config: { SESSION_COOKIE_AGE: "90 days" },
    run: ({ a, advance, b }) =>
      Effect.gen(function* () {
        const { key } = yield* a(SessionStore.create({ n: 1 }))
        yield* advance(89 * day)
        equal(yield* b(dataAt(key)), { n: 1 })
      })
  },
  {
    name: "slides at most once an interval, changing no data, and not on a passive request",
    config: { SESSION_COOKIE_AGE: "3600", SESSION_TOUCH_EVERY: "600" },
    run: ({ a, advance, b }) =>
      Effect.gen(function* () {
        const { key } = yield* a(SessionStore.create({ n: 1 }))
        yield* advance(599)
        equal(yield* b(request(key, CurrentSession.get("n"))), undefined)
        yield* advance(2)
        equal(yield* b(request(key, CurrentSession.passive)), undefined)
        const touched = yield* b(request(key, CurrentSession.get("n")))
        yield* advance(3599)
        equal(yield* a(dataAt(touched)), { n: 1 })
      })
  },
  {
    name: "ends at the absolute limit, through writes, clears and rotations",
    config: { SESSION_ABSOLUTE_AGE: "1000" },
    run: ({ a, advance }) =>
      Effect.gen(function* () {
        let key = yield* a(request(undefined, CurrentSession.set(Count, 1)))
        for (const step of [CurrentSession.set(Count, 2), CurrentSession.cycleKey, CurrentSession.clear]) {
          yield* advance(333)
          key = yield* a(request(key, step))
        }
        equal(yield* a(dataAt(key)), {})
        yield* advance(1)
        equal(yield* a(dataAt(key)), undefined)
      })
  },
  {
    name: "clearExpired spares live sessions, and deletes what it counts",
    needs: "server",
    run: ({ a, advance, b }) =>
      Effect.gen(function* () {
        const live = yield* a(SessionStore.create({ n: 1 }))
        const short = yield* a(request(undefined, CurrentSession.setExpiry(60)))
        yield* advance(61)
        equal(yield* a(dataAt(short)), undefined)
        const count = yield* b(SessionStore.clearExpired)
        equal([yield* b(SessionStore.clearExpired), yield* a(dataAt(live.key))], [0, { n: 1 }])
        // With the clock turned back, only a deleted record stays gone.
        yield* advance(-61)
        ok(count === 0 || !(yield* a(SessionStore.exists(short ?? ""))))
      })
  },
  {
    name: "never writes over a session that it cannot read",
    needs: "shared",
    run: ({ a, nodeWith }) =>
      Effect.gen(function* () {
        const data = { blob: "x".repeat(1500) }
        const { key } = yield* a(SessionStore.create(data))
        const limited = yield* nodeWith({ SESSION_MAX_SIZE: "1000" })
        const issued = yield* limited(request(key, CurrentSession.set("n", 1)))
        equal([yield* a(dataAt(key)), yield* a(dataAt(issued))], [data, { n: 1 }])
      })
  },
  {
    name: "refuses what it cannot store, and leaves the session as it was",
    config: { SESSION_MAX_SIZE: "1000" },
    run: ({ a, b }) =>
      Effect.gen(function* () {
        const { key } = yield* a(SessionStore.create({ n: 1 }))
        for (const [value, reason] of [
          [Symbol(), "Invalid"],
          ["x".repeat(1000), "TooLarge"]
        ] as const) {
          const error = yield* Effect.flip(a(request(key, CurrentSession.set("n", value))))
          equal([error._tag, error.reason, yield* b(dataAt(key))], ["SessionDataError", reason, { n: 1 }])
        }
      })
  }
]
