// Which logins end, and which must not.
import { Effect, expect, Fiber, HttpServerResponse, it, Stream, TestClock } from "#test/effect"
import { withTime } from "#port/runtime"
import { CurrentSession, Serializer, SessionStore, UserSessions } from "effect-session"
import { hash } from "node:crypto"
import { engineOver } from "../support/drivers.js"
import { secret } from "../support/engines.js"
import { checkpoint, site, withLogs } from "../support/http.js"
import { addToCart, overlap, shop } from "../support/shop.js"

const limited = (maxSessions) => ({ auth: () => ({ maxSessions }) })

it.effect.each([
  ["no backend knows a password", { auth: (backend) => ({ backends: [backend("password")] }) }],
  ["the user has none", {}]
])("a login ends when its user is found gone, where %s", ([, options]) =>
  Effect.gen(function* () {
    const { copyOf, login, seenBy, state, visitor } = yield* shop(options)
    state.users.ada = { id: "ada", hash: null }
    const visit = yield* visitor(login("ada"), addToCart("private"))
    delete state.users.ada
    yield* seenBy(copyOf(visit))
    state.users.ada = { id: "ada", hash: null }
    expect(yield* seenBy(visit)).toEqual([null, []])
  })
)

it.effect("a user with a password who is deactivated for a while keeps their session", () =>
  Effect.gen(function* () {
    const { login, seenBy, state, visitor } = yield* shop()
    const visit = yield* visitor(login("ada"))
    const { ada } = state.users
    delete state.users.ada
    expect((yield* seenBy(visit))[0]).toBe(null)
    state.users.ada = ada
    expect((yield* seenBy(visit))[0]).toBe("ada")
  })
)

it.effect("a revocation ends what it can read, and fails for a session that it cannot", () =>
  Effect.gen(function* () {
    const { driver, login, run, seenBy, visitor } = yield* shop()
    const readable = yield* visitor(login("ada"))
    const rich = yield* site(engineOver(driver, { serializer: Serializer.rich() }))
    yield* rich.browser()(Effect.andThen(login("ada"), CurrentSession.set("at", new Date(0))))
    const error = yield* Effect.flip(run(UserSessions.revokeAll("ada")))
    expect([error.message, yield* seenBy(readable)]).toEqual([expect.stringMatching(/serializer/), [null, []]])
  })
)

it.effect("a revocation under the wrong secret says why it may have found nothing", () =>
  withLogs(function* (lines) {
    const { driver, login, visitor } = yield* shop()
    yield* visitor(login("ada"))
    const wrong = engineOver(driver, { secret: "w".repeat(32) })
    expect(yield* Effect.provide(UserSessions.revokeAll("ada"), wrong)).toBe(0)
    expect(lines).toEqual([expect.stringMatching(/WARN.*secret/)])
  })
)

it.effect("a revocation finds a login that a rotation hid from its first listing", () =>
  Effect.gen(function* () {
    const { login, run, seenBy, state, visitor } = yield* shop()
    const visit = yield* visitor(login("ada"))
    let listings = 0
    state.around = (name, call) => (name === "list" && ++listings === 1 ? Effect.succeed(Stream.empty) : call)
    expect([yield* run(UserSessions.revokeAll("ada")), yield* seenBy(visit)]).toEqual([1, [null, []]])
  })
)

it.effect("logging in and revoking the other sessions in one handler ends only the others", () =>
  Effect.gen(function* () {
    const { auth, login, seenBy, visitor } = yield* shop()
    const there = yield* visitor(login("ada"))
    const here = yield* visitor(login("ada"), addToCart("tea"))
    const { body } = yield* here(Effect.andThen(login("ada"), auth.revokeOthers))
    expect([body, yield* seenBy(here), yield* seenBy(there)]).toEqual([1, ["ada", ["tea"]], [null, []]])
  })
)

it.effect("the same user keeps their data from one backend to another, and a password reset ends both kinds", () =>
  Effect.gen(function* () {
    const { login, seenBy, state, visitor } = yield* shop()
    const visit = yield* visitor(login("ada"), addToCart("tea"))
    yield* visit(login("ada", "link"))
    expect(yield* seenBy(visit)).toEqual(["ada", ["tea"]])
    state.users.ada = { id: "ada", hash: "reset" }
    expect(yield* seenBy(visit)).toEqual([null, []])
  })
)

it.effect("a login by link that was stored with no password hash lives on, and is bound to the password", () =>
  Effect.gen(function* () {
    // This is how release 1 stored it, and its secret has been retired since.
    const before = yield* shop({ auth: (backend) => ({ backends: [backend("link")] }) })
    const { jar } = yield* before.visitor(before.login("ada", "link"))
    const next = "n".repeat(32)
    const during = yield* site(engineOver(before.driver, { secret: next, secretFallbacks: [secret] }))
    yield* during.browser(jar)(CurrentSession.keys)
    const { seenBy, state } = yield* shop()
    const visit = (yield* site(engineOver(before.driver, { secret: next }))).browser(jar)
    expect((yield* seenBy(visit))[0]).toBe("ada")
    state.users.ada = { id: "ada", hash: "reset" }
    expect((yield* seenBy(visit))[0]).toBe(null)
  })
)

it.effect("a backend that knows nothing of another's kind of user does not break its logins", () =>
  Effect.gen(function* () {
    const staff = (backend) => ({ ...backend("staff"), passwordHash: (user) => user.credentials.hash })
    const { login, seenBy, visitor } = yield* shop({
      auth: (backend) => ({ backends: [staff(backend), backend("link")] })
    })
    expect((yield* seenBy(yield* visitor(login("ada", "link"))))[0]).toBe("ada")
  })
)

it.effect("a limit ends the older login, though the newer is made on a node whose clock is behind", () =>
  Effect.gen(function* () {
    yield* TestClock.setTime(1_000_000)
    const { driver, login, seenBy, visitor } = yield* shop(limited(1))
    const older = yield* visitor(login("ada"))
    const newer = (yield* withTime(site(engineOver(driver)), () => 970_000)).browser()
    yield* newer(login("ada"))
    expect([(yield* seenBy(older))[0], (yield* seenBy(newer))[0]]).toEqual([null, "ada"])
  })
)

it.effect("a login on a node whose clock is behind is put after the newest, so that no tie is left to chance", () =>
  Effect.gen(function* () {
    yield* TestClock.setTime(1_000_000)
    const { driver, login, records, run, visitor } = yield* shop(limited(2))
    yield* visitor(login("ada"))
    yield* (yield* withTime(site(engineOver(driver)), () => 970_000)).browser()(login("ada"))
    const stored = yield* run(Effect.forEach(yield* records, ([, { text }]) => SessionStore.decode(text)))
    const places = stored.map((data) => data._session_order ?? data._session_started)
    expect(places.sort()).toEqual([1_000_000, 1_000_001])
  })
)

it.effect("a limit does not count sessions that a password change has ended", () =>
  Effect.gen(function* () {
    const { changePassword, login, seenBy, visitor } = yield* shop(limited(2))
    const first = yield* visitor(login("ada"))
    yield* visitor(login("ada"))
    yield* first(changePassword)
    const third = yield* visitor(login("ada"))
    expect([(yield* seenBy(first))[0], (yield* seenBy(third))[0]]).toEqual(["ada", "ada"])
  })
)

it.effect.each([[1], [2], [3]])("a repeated login under a limit survives a failure of listing %i", ([failing]) =>
  Effect.gen(function* () {
    const { login, seenBy, state, visitor } = yield* shop(limited(1))
    const visit = yield* visitor(login("ada"), addToCart("tea"))
    let listings = 0
    state.around = (name, call) => (name === "list" && ++listings === failing ? Effect.fail("down") : call)
    yield* visit(login("ada"))
    expect([listings >= failing, yield* seenBy(visit)]).toEqual([true, ["ada", ["tea"]]])
  })
)

it.effect("signing an old hash again never overwrites a newer one", () =>
  Effect.gen(function* () {
    const { auth, driver, login, records, visitor } = yield* shop()
    const { jar } = yield* visitor(login("ada"))
    const rotated = yield* site(engineOver(driver, { secret: "n".repeat(32), secretFallbacks: [secret] }))
    // Django, in the same store, changes the hash under the same key.
    const changeInPlace = Effect.gen(function* () {
      const [[id, record]] = yield* records
      const data = { ...(yield* SessionStore.decode(record.text)), _auth_user_hash: "newer" }
      yield* driver.replace(id, record, { ...record, text: yield* SessionStore.encode(data), userId: "ada" })
    })
    const before = Effect.andThen(auth.getUser, addToCart("tea"))
    yield* overlap(rotated.browser(jar), { before, meanwhile: rotated.run(changeInPlace) })
    const [[, { text }]] = yield* records
    expect(yield* rotated.run(SessionStore.decode(text))).toMatchObject({ _auth_user_hash: "newer", cart: ["tea"] })
  })
)

it.effect("an administrator who changes someone else's password stays themselves", () =>
  Effect.gen(function* () {
    const { auth, login, seenBy, state, visitor } = yield* shop()
    const visit = yield* visitor(login("ada"))
    state.users.bob = { id: "bob", hash: "new" }
    yield* visit(auth.updateSessionAuthHash(state.users.bob))
    expect((yield* seenBy(visit))[0]).toBe("ada")
  })
)

it.effect("a fiber that gives up on the user does not take another with it", () =>
  Effect.gen(function* () {
    const point = yield* checkpoint
    const { login, state, userId, visitor } = yield* shop()
    const visit = yield* visitor(login("ada"))
    state.lookUp = point.pause
    const handler = Effect.gen(function* () {
      const impatient = yield* Effect.forkChild(userId)
      yield* point.reached
      const patient = yield* Effect.forkChild(userId)
      yield* Effect.all([Effect.yieldNow, Fiber.interrupt(impatient), point.release])
      return yield* Fiber.join(patient)
    })
    expect((yield* visit(handler)).body).toBe("ada")
  })
)

it.effect("a guarded response is not stored, unless its handler says otherwise", () =>
  Effect.gen(function* () {
    const { auth, login, visitor } = yield* shop()
    const visit = yield* visitor(login("ada"))
    const cacheControl = (handler) => Effect.map(visit(handler), ({ headers }) => headers.get("cache-control"))
    const own = HttpServerResponse.empty({ headers: { "cache-control": "private, max-age=60" } })
    expect(
      yield* Effect.forEach([auth.requireUser(), Effect.as(auth.requireUser(), own), auth.getUser], cacheControl)
    ).toEqual(["no-store", "private, max-age=60", "private"])
  })
)

it.effect("a login by Django is anonymous, with a warning, where no backend can check its password", () =>
  withLogs(function* (lines) {
    const { browser, driver, run, userId } = yield* shop({ auth: (backend) => ({ backends: [backend("allauth")] }) })
    const key = "k".repeat(32)
    const text = yield* run(
      SessionStore.encode({ _auth_user_id: "ada", _auth_user_backend: "allauth", _auth_user_hash: "x" })
    )
    yield* driver.insert(hash("sha256", key), { text, expiresAt: 1e9 })
    expect((yield* browser(new Map([["__Host-sessionid", key]]))(userId)).body).toBe(null)
    expect(lines).toEqual([expect.stringMatching(/WARN.*logged in by Django.*passwordHash/)])
  })
)
