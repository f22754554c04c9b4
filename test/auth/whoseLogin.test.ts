// Sites with several kinds of user, or several stores, on which two people have the same id.
import { Effect, expect, HttpServerResponse, it, Layer, Option } from "#test/effect"
import { Auth, CurrentSession, NamedSession, UserSessions } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import * as MemoryStore from "effect-session/MemoryStore"
import { anyone } from "../support/auth.js"
import { secret } from "../support/engines.js"
import { site, withLogs } from "../support/http.js"
import { recipe } from "../support/recipes.js"

const authOf = (options) => Auth.make({ backends: [anyone("oidc")], id: String, ...options })
const userOf = (auth) => Effect.map(auth.getUser, Option.getOrNull)
const bodyOf = (response) => Effect.map(response, ({ body }) => body)

/** Customer 1 and staff 1, each in a browser of their own. */
const twoKinds = (customerOptions, staffOptions) =>
  Effect.gen(function* () {
    const server = yield* site(MemoryStore.layer())
    const [customers, staff] = [authOf(customerOptions), authOf({ name: "staff", ...staffOptions })]
    const [customer, employee] = [server.browser(), server.browser()]
    yield* Effect.all([customer(customers.login({ user: "1" })), employee(staff.login({ user: "1" }))])
    const seen = Effect.forEach([customer, employee], (visit) =>
      bodyOf(visit(Effect.forEach([customers, staff], userOf)))
    )
    return { ...server, customer, customers, employee, seen, staff }
  })

const apart = [
  ["1", null],
  [null, "1"]
]

it.effect.each([
  ["no passwords", {}, {}],
  ["a password each", { passwordHash: () => "one" }, { passwordHash: () => "two" }],
  ["a name each", { name: "customers" }, {}],
  ["one session a user", { maxSessions: 1 }, { maxSessions: 1 }]
])("with %s, neither Auth accepts or ends the other's login", ([, ...options]) =>
  Effect.gen(function* () {
    const { seen } = yield* twoKinds(...options)
    expect([yield* seen, yield* seen]).toEqual([apart, apart])
  })
)

it.effect("an Auth lists, revokes and logs out only its own logins", () =>
  Effect.gen(function* () {
    const { customer, customers, employee, run, seen, staff } = yield* twoKinds()
    for (const [visit, own, other] of [
      [customer, customers, staff],
      [employee, staff, customers]
    ]) {
      const page = Effect.all([Effect.map(own.sessions, (all) => all.length), own.revokeOthers, other.logout])
      expect(yield* bodyOf(visit(page))).toEqual([1, 0, null])
    }
    expect(yield* seen).toEqual(apart)
    expect((yield* run(UserSessions.list("1"))).map(({ auth }) => auth)).toEqual(["staff", undefined])
  })
)

it.effect("a login by one Auth takes nothing from another's, and leaves nothing of its name", () =>
  Effect.gen(function* () {
    const { customers, employee, staff } = yield* twoKinds()
    yield* employee(CurrentSession.set("payroll", 1))
    yield* employee(customers.login({ user: "1" }))
    const page = Effect.all([userOf(customers), userOf(staff), CurrentSession.keys])
    expect(yield* bodyOf(employee(page))).toEqual(["1", null, []])
  })
)

it.effect("two unnamed Auths that would accept each other's logins are warned of, once", () =>
  withLogs(function* (lines) {
    const visit = (yield* site(MemoryStore.layer())).browser()
    const [first, second] = [authOf(), authOf()]
    yield* Effect.all([visit(first.login({ user: "1" })), visit(first.getUser)])
    expect(lines).toEqual([])
    yield* Effect.all([visit(second.getUser), visit(first.getUser), visit(second.getUser)])
    expect(lines).toEqual([expect.stringMatching(/two Auths.*name/i)])
  })
)

it.each(["", 1, "a".repeat(257)])("the name %j is refused", (name) => expect(() => authOf({ name })).toThrow(/name/))

it.effect("the manual's tenants share a store, and neither opens nor ends the other's logins", () =>
  Effect.gen(function* () {
    const { tenants } = yield* Effect.promise(() => recipe("tenants.ts", "auth"))
    const authFor = tenants(["a.example", "b.example"], () => anyone("oidc"), String)
    const { browser } = yield* site(MemoryStore.layer())
    const [a, b] = [authFor("a.example"), authFor("b.example")].map(Option.getOrThrow)
    const [ann, bob] = [browser(), browser()]
    yield* Effect.all([ann(a.login({ user: "1" })), bob(b.login({ user: "1" }))])
    const answers = [ann(userOf(b)), ann(a.revokeOthers), bob(userOf(b)), ann(userOf(a))]
    expect(yield* Effect.forEach(answers, bodyOf)).toEqual([null, 0, "1", "1"])
    expect(authFor("c.example")).toEqual(Option.none())
  })
)

const Admin = NamedSession.make("admin")

const withAdmin = (engine, main = MemoryStore.layer()) =>
  Effect.map(site(Layer.merge(main, Admin.layer(engine))), (server) => ({
    ...server,
    asAdmin: (effect) =>
      Admin.middleware()(Effect.map(Admin.use(effect), (result) => HttpServerResponse.jsonUnsafe(result ?? null)))
  }))

it.effect("inside a named session, an Auth limits, lists and revokes in that session's store", () =>
  Effect.gen(function* () {
    const { asAdmin, browser, run } = yield* withAdmin(MemoryStore.layer({ namespace: "admin" }))
    const auth = authOf({ maxSessions: 2 })
    const [main, first, second, third] = [browser(), browser(), browser(), browser()]
    yield* main(auth.login({ user: "1" }))
    for (const visit of [first, second, third]) yield* visit(asAdmin(auth.login({ user: "1" })))
    const admins = Effect.forEach([first, second, third], (visit) => bodyOf(visit(asAdmin(userOf(auth)))))
    expect(yield* admins).toEqual([null, "1", "1"])
    expect((yield* bodyOf(third(asAdmin(auth.sessions)))).length).toBe(2)
    expect([yield* bodyOf(third(asAdmin(auth.revokeOthers))), yield* admins]).toEqual([1, [null, null, "1"]])
    expect([yield* run(Admin.withStore(UserSessions.revokeAll("1"))), yield* admins]).toEqual([1, [null, null, null]])
    expect(yield* bodyOf(main(userOf(auth)))).toBe("1")
  })
)

it.effect("a named store that cannot list says so, and the main one is left alone", () =>
  withLogs(function* (lines) {
    const { asAdmin, browser } = yield* withAdmin(CookieStore.layer({ secret, namespace: "admin" }))
    const [auth, main, admin] = [authOf(), browser(), browser()]
    yield* Effect.all([main(auth.login({ user: "1" })), admin(asAdmin(auth.login({ user: "1" })))])
    const revoking = Effect.tapCause(auth.revokeOthers, Effect.logError)
    expect([(yield* admin(asAdmin(revoking))).status, yield* bodyOf(main(userOf(auth)))]).toEqual([500, "1"])
    expect(lines.join()).toMatch(/cannot find a user's sessions/)
  })
)

it.effect.each([
  ["the main one's cookie is warned of, once", {}, 1],
  ["a namespace is not warned of", { namespace: "admin" }, 0],
  ["a partitioned cookie of the same name is not warned of", { cookie: { partitioned: true, sameSite: "none" } }, 0],
  ["a cookie of its own is not warned of", { cookie: { name: "admin" } }, 0]
])("a named store with %s", ([, options, count]) =>
  withLogs(function* (lines) {
    const { asAdmin, browser } = yield* withAdmin(MemoryStore.layer(options))
    yield* Effect.replicateEffect(browser()(asAdmin(CurrentSession.set("a", 1))), 2)
    expect(lines.filter((line) => /"admin.*namespace/.test(line)).length).toBe(count)
  })
)
