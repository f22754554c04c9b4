// A member of staff who acts as a user does so on the strength of their own login.
import { Effect, expect, it, TestClock } from "#test/effect"
import { CurrentSession, UserSessions } from "effect-session"
import * as CookieStore from "effect-session/CookieStore"
import { secret } from "../support/engines.js"
import { site, withLogs } from "../support/http.js"
import { overlap, shop } from "../support/shop.js"

const acting = (options) =>
  Effect.gen(function* () {
    const server = yield* shop(options)
    const actAs = (id) => server.login(id, "password", { impersonator: "bob" })
    const staff = yield* server.visitor(server.login("bob"))
    yield* staff(actAs("ada"))
    const userOf = (visit) => Effect.map(visit(server.userId), ({ body }) => body)
    expect(yield* userOf(staff)).toBe("ada")
    return { ...server, actAs, staff, userOf }
  })

const ends = {
  "changes their password": ({ state }) => Effect.sync(() => (state.users.bob = { id: "bob", hash: "new" })),
  "is deactivated": ({ state }) => Effect.sync(() => delete state.users.bob),
  "is revoked": ({ run }) => run(UserSessions.revokeAll("bob")),
  "ends their other sessions": ({ auth, login, visitor }) =>
    Effect.flatMap(visitor(login("bob")), (visit) => visit(auth.revokeOthers))
}

it.effect.each(Object.keys(ends))("it ends, and the log says why, when the member of staff %s", (end) =>
  withLogs(function* (lines) {
    const server = yield* acting()
    const customer = yield* server.visitor(server.login("ada"))
    // Going straight on to another account must not shake the tie off.
    server.state.users.cy = { id: "cy", hash: "three" }
    yield* server.staff(server.actAs("cy"))
    yield* ends[end](server)
    expect(yield* Effect.forEach([server.staff, customer], server.userOf)).toEqual([null, "ada"])
    expect(lines).toEqual([expect.stringContaining("reason=ImpersonatorGone")])
  })
)

it.effect("on the cookie engine it ends with a change of password", () =>
  Effect.gen(function* () {
    const server = yield* acting()
    const staff = (yield* site(CookieStore.layer({ secret }))).browser()
    yield* Effect.all([staff(server.login("bob")), staff(server.actAs("ada"))])
    expect(yield* server.userOf(staff)).toBe("ada")
    yield* ends["changes their password"](server)
    expect(yield* server.userOf(staff)).toBe(null)
  })
)

it.effect("a revocation while it starts is not outrun", () =>
  Effect.gen(function* () {
    const server = yield* acting()
    const staff = yield* server.visitor(server.login("bob"))
    const meanwhile = ends["is revoked"](server)
    yield* overlap(staff, { before: CurrentSession.session, meanwhile, after: server.actAs("ada") })
    expect(yield* server.userOf(staff)).toBe(null)
  })
)

it.effect("it is none of the member of staff's devices, and takes no place among them", () =>
  Effect.gen(function* () {
    const { login, run, staff, userOf, visitor } = yield* acting({ auth: () => ({ maxSessions: 1 }) })
    expect(yield* run(UserSessions.list("bob"))).toEqual([])
    const own = yield* visitor(login("bob"))
    expect(yield* Effect.forEach([staff, own], userOf)).toEqual(["ada", "bob"])
  })
)

it.effect("it slides with the session", () =>
  Effect.gen(function* () {
    const { staff, userOf } = yield* acting({ store: { expiry: { age: "10 minutes", touchEvery: "1 minute" } } })
    const later = Effect.andThen(TestClock.adjust("7 minutes"), userOf(staff))
    expect(yield* Effect.replicateEffect(later, 3)).toEqual(["ada", "ada", "ada"])
  })
)

it.effect("an impersonator who was not logged in here is only a name", () =>
  Effect.gen(function* () {
    const server = yield* acting()
    const visit = yield* server.visitor(server.actAs("ada"))
    yield* Effect.all([ends["is deactivated"](server), ends["is revoked"](server)])
    expect(yield* server.userOf(visit)).toBe("ada")
  })
)
