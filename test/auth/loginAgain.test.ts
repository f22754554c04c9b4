// A login never ends itself, or costs its user more than it must.
import { describe, Effect, expect, it, Option, TestClock } from "#test/effect"
import { Auth, CurrentSession, Password, SessionStore, UserSessions } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import * as MemoryStore from "effect-session/MemoryStore"
import { dataOf } from "../../src/session/state.js"
import { engineOver } from "../support/drivers.js"
import { secret } from "../support/engines.js"
import { site } from "../support/http.js"
import { addToCart, Cart, overlap, shop } from "../support/shop.js"

const limited = (maxSessions) => shop({ auth: () => ({ maxSessions }) })

/** Browsers whose cookie opens nothing. */
const deadCookies = {
  "an unknown key": ({ browser }) => Effect.succeed(browser(new Map([["__Host-sessionid", "d".repeat(32)]]))),
  "an expired key": ({ visitor }) => Effect.tap(visitor(addToCart("tea")), () => TestClock.adjust("15 days"))
}

/** The first request logs in first, and commits last. */
const sendTwice = ({ login }, visit) =>
  overlap(visit, { before: login("ada"), meanwhile: Effect.andThen(TestClock.adjust(1), visit(login("ada"))) })

describe("a form that is sent twice", () => {
  const browsers = { ...deadCookies, "no cookie": ({ browser }) => Effect.succeed(browser()) }

  it.effect.each(Object.keys(browsers))("with %s leaves the browser logged in, under a limit of one", (kind) =>
    Effect.gen(function* () {
      const server = yield* limited(1)
      const visit = yield* browsers[kind](server)
      expect([(yield* sendTwice(server, visit)).status, yield* server.seenBy(visit)]).toEqual([200, ["ada", []]])
      expect((yield* server.run(UserSessions.list("ada"))).length).toBe(1)
    })
  )

  it.effect.each(Object.keys(deadCookies))("with %s takes one place, and the key still opens nothing", (kind) =>
    Effect.gen(function* () {
      const server = yield* limited(2)
      const visit = yield* deadCookies[kind](server)
      const [other, planted] = [yield* server.visitor(server.login("ada")), server.copyOf(visit)]
      yield* sendTwice(server, visit)
      expect(yield* Effect.forEach([other, visit, planted], server.seenBy)).toEqual([
        ["ada", []],
        ["ada", []],
        [null, []]
      ])
    })
  )
})

it.effect("a dead key that two users log in with gives each a session of their own", () =>
  Effect.gen(function* () {
    const server = yield* shop()
    const visit = yield* deadCookies["an unknown key"](server)
    const planter = server.copyOf(visit)
    yield* Effect.all([planter(server.login("bob")), visit(Effect.andThen(server.login("ada"), addToCart("tea")))])
    expect(yield* Effect.forEach([planter, visit], server.seenBy)).toEqual([
      ["bob", []],
      ["ada", ["tea"]]
    ])
  })
)

describe("while the secret is rotated", () => {
  const [second, third] = ["2".repeat(32), "3".repeat(32)]

  it.effect("logging in again keeps the cart", () =>
    Effect.gen(function* () {
      const { driver, login, seenBy, visitor } = yield* shop()
      const { jar } = yield* visitor(login("ada"), addToCart("tea"))
      const visit = (yield* site(engineOver(driver, { secret: second, secretFallbacks: [secret] }))).browser(jar)
      yield* visit(login("ada"))
      expect(yield* seenBy(visit)).toEqual(["ada", ["tea"]])
    })
  )

  describe.each(["a server", "cookies"])("a login on %s whose pages never ask for the user", (kind) => {
    const rotated = Effect.gen(function* () {
      const server = yield* shop()
      const jar = new Map()
      const engine = (options) => (kind === "cookies" ? CookieStore.layer(options) : engineOver(server.driver, options))
      const under = (...secrets) => site(engine({ secret: secrets[0], secretFallbacks: secrets.slice(1) }))
      yield* (yield* under(secret)).browser(jar)(Effect.andThen(server.login("ada"), addToCart("tea")))
      yield* (yield* under(second, secret)).browser(jar)(CurrentSession.get(Cart))
      yield* (yield* under(third, second)).browser(jar)(addToCart("milk"))
      const last = yield* under(third)
      return { ...server, last, visit: last.browser(jar) }
    })

    it.effect("outlasts two old secrets, and then keeps nothing of them", () =>
      Effect.gen(function* () {
        const { last, seenBy, visit } = yield* rotated
        const stored = Effect.suspend(() => last.run(SessionStore.load([...visit.jar.values()][0])))
        const size = Effect.map(stored, (session) => Object.keys(dataOf(Option.getOrThrow(session))).length)
        const before = yield* size
        expect(yield* Effect.replicateEffect(seenBy(visit), 2)).toEqual(Array(2).fill(["ada", ["tea", "milk"]]))
        expect(yield* size).toBe(before - 1)
      })
    )

    it.effect("still ends with a change of password", () =>
      Effect.gen(function* () {
        const { seenBy, state, visit } = yield* rotated
        state.users.ada = { id: "ada", hash: "reset" }
        expect(yield* seenBy(visit)).toEqual([null, []])
      })
    )
  })
})

/** A visitor with a cart, who is logged in under a hash that the next check of their password upgrades. */
const withWeakHash = Effect.gen(function* () {
  const [weak, strong] = [1000, 2000].map((iterations) => [Password.pbkdf2({ iterations })])
  let user = { id: "ada", hash: yield* Password.hash("open", weak) }
  const find = () => Effect.sync(() => Option.some(user))
  const backend = Password.backend({
    findByUsername: find,
    findById: find,
    passwordHash: ({ hash }) => hash,
    upgradeHash: (_, hash) => Effect.sync(() => (user = { ...user, hash })),
    hashers: strong
  })
  const auth = Auth.make({ backends: [backend], id: ({ id }) => id })
  const visit = (yield* site(MemoryStore.layer())).browser()
  yield* visit(Effect.andThen(auth.login({ user }), addToCart("tea")))
  const checked = Effect.map(auth.authenticate({ username: "ada", password: "open" }), Option.getOrThrow)
  return { auth, checked, rounds: () => user.hash.split("$")[1], visit }
})

it.effect.each([
  ["logs in again", (auth, found) => auth.login(found)],
  ["only confirms the password", () => Effect.void]
])("a hash that is upgraded while its user %s is no change of password", ([, then]) =>
  Effect.gen(function* () {
    const { auth, checked, rounds, visit } = yield* withWeakHash
    const page = Effect.all([auth.getUser, Effect.flatMap(checked, (found) => then(auth, found)), auth.requireUser()])
    expect([(yield* visit(page)).status, rounds()]).toEqual([200, "2000"])
    expect((yield* visit(Effect.andThen(auth.requireUser(), CurrentSession.get(Cart)))).body).toEqual(["tea"])
  })
)

it.effect.each([
  ["has read", CurrentSession.keys],
  ["has yet to read", Effect.void]
])("a login that upgrades the hash keeps the data of a session that it %s, whose key has moved", ([, before]) =>
  Effect.gen(function* () {
    const { auth, checked, rounds, visit } = yield* withWeakHash
    const after = Effect.flatMap(checked, auth.login)
    const { status } = yield* overlap(visit, { before, meanwhile: visit(CurrentSession.cycleKey), after })
    const { body } = yield* visit(Effect.andThen(auth.requireUser(), CurrentSession.get(Cart)))
    expect([status, rounds(), body]).toEqual([200, "2000", ["tea"]])
  })
)
