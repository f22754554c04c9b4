// The conformance checks for logins.
import * as Effect from "#effect/Effect"
import * as Schema from "#effect/Schema"
import { deepStrictEqual as equal } from "node:assert"
import * as Auth from "../../auth/Auth.js"
import * as CurrentSession from "../../request/CurrentSession.js"
import * as SessionStore from "../../store/SessionStore.js"
import * as UserSessions from "../../store/UserSessions.js"
import { begin, type Check, dataAt, type Node, request, spread } from "./harness.js"

const backends = [
  Auth.backend({
    name: "any",
    credentials: Schema.String,
    authenticate: Effect.succeedSome,
    getUser: Effect.succeedSome
  })
]

/** An `Auth` for which any text is a user, and that user's id. */
export const auth: Auth.Auth<string> = Auth.make({ backends, id: (user) => user })
const limited = Auth.make({ backends, id: (user) => user, maxSessions: 1 })

const logIn = (node: Node, user: string, name = ""): Effect.Effect<string | undefined, unknown> =>
  node(request(undefined, auth.login({ user, device: { name } })))

const alive = (node: Node, keys: ReadonlyArray<string | undefined>): Effect.Effect<Array<boolean>, unknown> =>
  node(Effect.forEach(keys, (key) => SessionStore.exists(key ?? "")))

/** Logins, and a user's sessions. */
export const userChecks: ReadonlyArray<Check> = [
  {
    name: "logs in under a new key, keeping a visitor's data from the next user",
    needs: "server",
    run: ({ a, b, user }) =>
      Effect.gen(function* () {
        const { key } = yield* a(SessionStore.create({ cart: 1 }))
        const first = yield* a(request(key, auth.login({ user })))
        equal([yield* b(dataAt(key)), yield* b(dataAt(first))], [undefined, { cart: 1 }])
        const second = yield* b(request(first, auth.login({ user: `other-${user}` })))
        equal([yield* a(dataAt(first)), yield* a(dataAt(second))], [undefined, {}])
      })
  },
  {
    name: "accepts a login form sent twice at once",
    needs: "server",
    run: (world) =>
      Effect.gen(function* () {
        const { key } = yield* world.a(SessionStore.create({ cart: 1 }))
        const keys = yield* Effect.forEach(
          yield* spread(world, 2, () => begin(key)),
          (request) => Effect.andThen(request.run(auth.login({ user: world.user })), request.respond()),
          { concurrency: "unbounded" }
        )
        equal(yield* world.b(Effect.forEach([key, ...keys], dataAt)), [undefined, { cart: 1 }, { cart: 1 }])
      })
  },
  {
    name: "lists a user's live sessions, newest first, by handles that open nothing",
    needs: "users",
    run: ({ a, advance, b, user }) =>
      Effect.gen(function* () {
        yield* a(request(yield* logIn(a, user, "expired"), CurrentSession.setExpiry(5)))
        yield* a(request(yield* logIn(a, user, "ended"), CurrentSession.flush))
        yield* a(request(yield* logIn(a, user, "cleared"), CurrentSession.clear))
        yield* a(request(yield* logIn(a, user, "rotated"), CurrentSession.cycleKey))
        yield* logIn(a, user.toUpperCase(), "someone else")
        yield* advance(10)
        yield* logIn(b, user, "newest")
        const listed = yield* b(UserSessions.list(user))
        equal(
          listed.map(({ device }) => device["name"]),
          ["newest", "rotated"]
        )
        equal(
          yield* alive(
            a,
            listed.map(({ handle }) => handle)
          ),
          [false, false]
        )
      })
  },
  {
    name: "revokes one session, the others, all of a user's, then everyone's",
    needs: "users",
    run: ({ a, b, user }) =>
      Effect.gen(function* () {
        const keys = yield* Effect.forEach([user, user, user, `other-${user}`], (id) => logIn(a, id))
        const handle = (yield* b(UserSessions.list(user))).at(-1)?.handle ?? ""
        equal(yield* b(UserSessions.revoke(`other-${user}`, handle)), false)
        equal([yield* b(UserSessions.revoke(user, handle)), yield* alive(a, keys)], [true, [false, true, true, true]])
        yield* b(request(keys[1], auth.revokeOthers))
        equal(yield* alive(a, keys), [false, true, false, true])
        equal([yield* b(UserSessions.revokeAll(user)), yield* alive(a, keys)], [1, [false, false, false, true]])
        equal([yield* b(UserSessions.revokeEveryone), yield* alive(a, keys)], [1, [false, false, false, false]])
      })
  },
  {
    name: "follows a logout or a revocation to a key that rotated meanwhile",
    needs: "users",
    run: ({ a, b, user }) =>
      Effect.gen(function* () {
        const key = yield* logIn(a, user)
        const slow = yield* a(begin(key))
        const rotated = yield* b(request(key, CurrentSession.cycleKey))
        yield* Effect.andThen(slow.run(auth.logout), slow.respond())
        equal(yield* alive(b, [rotated]), [false])
        for (let round = 0; round < 5; round++) {
          const rotation = a(request(yield* logIn(a, user), CurrentSession.cycleKey))
          const [next] = yield* Effect.all([rotation, b(UserSessions.revokeAll(user))], { concurrency: 2 })
          equal(yield* alive(a, [next]), [false])
        }
      })
  },
  {
    name: "leaves exactly one of ten parallel logins under a limit of one",
    needs: "users",
    run: (world) =>
      Effect.gen(function* () {
        const keys = yield* spread(world, 10, () => request(undefined, limited.login({ user: world.user })))
        equal((yield* alive(world.a, keys)).filter(Boolean).length, 1)
      })
  }
]
