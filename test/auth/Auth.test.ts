import {
  Context,
  describe,
  Effect,
  expect,
  Fiber,
  HttpServerResponse,
  it,
  Option,
  Redacted,
  Schema,
  TestClock
} from "#test/effect"
import { Auth, Csrf, CurrentSession, Password } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import { createHook } from "node:async_hooks"
import { pbkdf2Sync } from "node:crypto"
import recorded from "../fixtures/django-3.2.json"
import { anyone } from "../support/auth.js"
import { checkpoint, site } from "../support/http.js"

const setUp = (options = {}) =>
  Effect.gen(function* () {
    const state = {
      users: { ada: { id: "ada", hash: "one" }, bob: { id: "bob", hash: "two" } },
      lookUps: 0,
      down: false,
      events: []
    }
    const getUser = (id) =>
      Effect.suspend(
        () => (
          state.lookUps++,
          state.down ? Effect.fail("down") : Effect.succeed(Option.fromNullishOr(state.users[id]))
        )
      )
    const auth = Auth.make({
      backends: [Auth.backend({ name: "users", credentials: Schema.String, authenticate: getUser, getUser })],
      id: (user) => user.id,
      passwordHash: (user) => user.hash,
      onEvent: (event) => Effect.sync(() => state.events.push(event)),
      ...options
    })
    const { browser } = yield* site(MemoryStore.layer())
    const loggedIn = (id) =>
      Effect.tap(Effect.sync(browser), (visit) =>
        visit(auth.login({ user: state.users[id], device: { name: "laptop" } }))
      )
    const who = (visit) => Effect.map(visit(Effect.map(auth.getUser, Option.getOrNull)), ({ body }) => body?.id)
    return { auth, state, browser, loggedIn, who }
  })

describe("authenticate", () => {
  const asked = []
  const backend = (name, credentials, result) =>
    Auth.backend({
      name,
      credentials,
      authenticate: () => (asked.push(name), result),
      getUser: () => Effect.succeedNone
    })
  const Login = Schema.Struct({ username: Schema.String })
  const results = {
    none: Effect.succeedNone,
    user: Effect.succeedSome("ada"),
    denied: Effect.fail(new Auth.PermissionDenied()),
    down: Effect.fail("outage")
  }
  const credentials = { username: "ada", password: "hunter2", otp: "123456", nested: { pin: 1 } }
  const failed = {
    _tag: "LoginFailed",
    credentials: { username: "ada", password: "<redacted>", otp: "<redacted>", nested: "<redacted>" }
  }

  it.effect.each([
    [["none", "user", "down"], ["none", "user"], Option.some({ user: "ada", backend: "user" }), []],
    [["denied", "user"], ["denied"], Option.none(), [failed]],
    [["none"], ["none"], Option.none(), [failed]],
    [["down", "user"], ["down"], "outage", []]
  ])("over %j", ([order, expectAsked, outcome, expectEvents]) =>
    Effect.gen(function* () {
      const events = []
      const backends = [
        backend("token", Schema.Struct({ token: Schema.String }), results.user),
        ...order.map((name) => backend(name, Login, results[name]))
      ]
      const auth = Auth.make({
        backends,
        id: (user) => user,
        onEvent: (event) => Effect.sync(() => events.push(event))
      })
      expect([yield* Effect.catch(auth.authenticate(credentials), Effect.succeed), asked.splice(0), events]).toEqual([
        outcome,
        expectAsked,
        expectEvents
      ])
    })
  )

  it("refuses a bad set-up at once", () => {
    const one = backend("one", Login, results.none)
    expect(() => Auth.make({ backends: [], id: String })).toThrow(/backends is empty/)
    expect(() => Auth.make({ backends: [one, one], id: String })).toThrow(/two of one name/)
    expect(() => Auth.make({ backends: [one], id: String, maxSessions: 0 })).toThrow(/maxSessions/)
  })
})

it.effect("getUser is lazy, and looks the user up once a request", () =>
  Effect.gen(function* () {
    const { auth, loggedIn, state } = yield* setUp()
    const visit = yield* loggedIn("ada")
    yield* visit(CurrentSession.keys)
    yield* visit(Effect.all([auth.getUser, auth.getUser, auth.requireUser()], { concurrency: 3 }))
    expect(state.lookUps).toBe(1)
  })
)

it.effect("logging in again rotates the key and keeps the data, unless the password changed", () =>
  Effect.gen(function* () {
    const { auth, loggedIn, state } = yield* setUp()
    const visit = yield* loggedIn("ada")
    const before = yield* visit(CurrentSession.set("a", 1))
    const again = yield* visit(Effect.andThen(auth.login({ user: state.users.ada }), CurrentSession.keys))
    const changed = yield* visit(Effect.andThen(auth.login({ user: { id: "ada", hash: "new" } }), CurrentSession.keys))
    expect([again.body, changed.body, again.cookies[0].value === before.cookies[0].value]).toEqual([["a"], [], false])
  })
)

it.effect("a login that outlives a logout takes nothing from the ended session", () =>
  Effect.gen(function* () {
    const [{ auth, loggedIn, state, who }, point] = [yield* setUp(), yield* checkpoint]
    const visit = yield* loggedIn("ada")
    yield* visit(CurrentSession.set("private", 1))
    const slow = visit(Effect.all([CurrentSession.keys, point.pause, auth.login({ user: state.users.ada })]))
    yield* Effect.all([slow, Effect.all([point.reached, visit(auth.logout), point.release])], { concurrency: 2 })
    expect([yield* who(visit), (yield* visit(CurrentSession.keys)).body]).toEqual(["ada", []])
  })
)

it.effect("logout keeps the named fields under a new key, and works while the backend is down", () =>
  Effect.gen(function* () {
    const { auth, browser, loggedIn, state, who } = yield* setUp({ keepOnLogout: ["language"] })
    const [visit, other] = [yield* loggedIn("ada"), yield* loggedIn("bob")]
    yield* visit(CurrentSession.merge({ language: "fr", cart: 1 }))
    const old = browser(new Map(visit.jar))
    yield* visit(auth.logout)
    expect([
      (yield* visit(CurrentSession.entries)).body,
      yield* who(visit),
      (yield* old(CurrentSession.keys)).body
    ]).toEqual([[["language", "fr"]], undefined, []])
    state.down = true
    expect([
      (yield* other(auth.getUser)).status,
      other.jar.size,
      (yield* other(auth.logout)).status,
      other.jar.size
    ]).toEqual([500, 1, 200, 0])
    expect(state.events).toEqual([
      { _tag: "LoggedIn", user: state.users.ada, backend: "users" },
      { _tag: "LoggedIn", user: state.users.bob, backend: "users" },
      { _tag: "LoggedOut", user: Option.some(state.users.ada) },
      { _tag: "LoggedOut", user: Option.none() }
    ])
  })
)

it.effect("a password change keeps this session and ends the others", () =>
  Effect.gen(function* () {
    const { auth, loggedIn, state, who } = yield* setUp()
    const [here, there] = [yield* loggedIn("ada"), yield* loggedIn("ada")]
    const devices = Effect.map(here(auth.sessions), ({ body }) =>
      body.map(({ current, device }) => [current, device.name])
    )
    expect(yield* devices).toEqual([
      [false, "laptop"],
      [true, "laptop"]
    ])
    const change = Effect.suspend(() => auth.updateSessionAuthHash((state.users.ada = { id: "ada", hash: "new" })))
    expect((yield* here(Effect.all([auth.getUser, change, auth.requireUser()]))).body[2].hash).toBe("new")
    expect([yield* devices, yield* who(here), yield* who(there), there.jar.size]).toEqual([
      [[true, "laptop"]],
      "ada",
      undefined,
      0
    ])
  })
)

it.effect("a limit ends the oldest login", () =>
  Effect.gen(function* () {
    const { loggedIn, who } = yield* setUp({ maxSessions: 2 })
    const visits = yield* Effect.forEach(["ada", "ada", "bob", "ada"], loggedIn)
    expect(yield* Effect.forEach(visits, who)).toEqual([undefined, "ada", "bob", "ada"])
  })
)

it.effect("a guard provides the user, answers 401, redirects, or asks for a recent login", () =>
  Effect.gen(function* () {
    const { auth, browser, loggedIn } = yield* setUp()
    const User = Context.Service("User")
    const page = (options) => auth.guard(User, options)(Effect.map(User, ({ id }) => HttpServerResponse.text(id)))
    const redirected = yield* browser()(page({ redirectTo: "/login" }))
    expect([(yield* browser()(page())).status, redirected.status, redirected.headers.get("location")]).toEqual([
      401,
      303,
      "/login?next=%2F0"
    ])
    const visit = yield* loggedIn("ada")
    yield* TestClock.adjust("5 minutes")
    expect([(yield* visit(page({ within: 300 }))).text, (yield* visit(page({ within: 299 }))).status]).toEqual([
      "ada",
      401
    ])
  })
)

describe("passwords", () => {
  it.effect("hashes with scrypt, and verifies Django's hashes", () =>
    Effect.gen(function* () {
      const hash = yield* Password.hash(Redacted.make("pässword"))
      expect(hash).toMatch(/^scrypt\$16384\$\w{22}\$8\$5\$[\w+/]{86}==$/)
      // RFC 7914's second vector, in Django's layout.
      const rfc =
        "scrypt$1024$NaCl$8$16$/bq+HJ00cgB4VucZDQHp/nxq18vII3gw53N2Y0s3MWIurzDZLiKjiG/xCSedmDDaxyevuUqD7m2DYMvfoswGQA=="
      for (const [password, stored] of [
        ["pässword", hash],
        ["pässword", recorded.password],
        ["password", rfc]
      ]) {
        expect([yield* Password.verify(password, stored), yield* Password.verify("wrong", stored)]).toEqual([
          true,
          false
        ])
      }
    })
  )

  it.effect.each(
    [
      "",
      "!unusable",
      "md5$a$b",
      "scrypt$3$a$8$1$x",
      "scrypt$1073741824$a$8$1$x",
      "pbkdf2_sha256$9999999999$a$b",
      "pbkdf2_sha256$$$"
    ].map((x) => [x])
  )("%j matches nothing", ([stored]) =>
    Effect.map(Password.verify("", stored), (matches) => expect(matches).toBe(false))
  )

  it.effect("the backend refuses the unknown and the inactive, and hashes for them too", () =>
    Effect.gen(function* () {
      const hash = `pbkdf2_sha256$1$salt$${pbkdf2Sync("right", "salt", 1, 32, "sha256").toString("base64")}`
      const users = { ada: { hash, active: true }, gone: { hash, active: false }, sso: { hash: "!", active: true } }
      const find = (name) => Effect.succeed(Option.fromNullishOr(users[name]))
      const backend = Password.backend({
        findByUsername: find,
        findById: find,
        passwordHash: (user) => user.hash,
        isActive: (user) => user.active
      })
      const auth = Auth.make({ backends: [backend], id: () => 1 })
      const attempt = (username, password) =>
        Effect.gen(function* () {
          let jobs = 0
          const hook = createHook({
            init: (_, type) => void (/^(SCRYPT|PBKDF2)REQUEST$/.test(type) && jobs++)
          }).enable()
          const result = yield* auth.authenticate({ username, password })
          hook.disable()
          return [Option.isSome(result), jobs]
        })
      expect(yield* attempt("ada", "right")).toEqual([true, 1])
      for (const pair of [
        ["ada", "wrong"],
        ["gone", "right"],
        ["sso", "right"],
        ["nobody", "right"],
        ["\0", "right"]
      ]) {
        expect(yield* attempt(...pair)).toEqual([false, 1])
      }
      expect(yield* backend.getUser("gone")).toEqual(Option.none())
    })
  )
})

describe("CSRF", () => {
  it.effect.each([
    ["GET", { "sec-fetch-site": "cross-site" }, 200],
    ["POST", {}, 200],
    ["POST", { "sec-fetch-site": "same-origin" }, 200],
    ["POST", { "sec-fetch-site": "none" }, 200],
    ["POST", { "sec-fetch-site": "same-site" }, 403],
    ["DELETE", { "sec-fetch-site": "cross-site", origin: "https://evil.example" }, 403],
    ["POST", { "sec-fetch-site": "cross-site", origin: "https://app.example" }, 200],
    ["POST", { origin: "https://app.example.evil.example" }, 403],
    ["POST", { origin: "null" }, 403],
    ["POST", { origin: "self" }, 200]
  ])("%s with %j", ([method, headers, status]) =>
    Effect.gen(function* () {
      const { browser, urlFor } = yield* site(MemoryStore.layer())
      const own = headers.origin === "self" && { origin: new URL(urlFor(Effect.void)).origin }
      const guarded = Csrf.guard({ trustedOrigins: ["https://app.example/"] })(Effect.void)
      expect((yield* browser()(guarded, { method, headers: { ...headers, ...own } })).status).toBe(status)
    })
  )

  it.each(["app.example", "https://*.example", "https://app.example/path"])("refuses to trust %s", (origin) => {
    expect(() => Csrf.guard({ trustedOrigins: [origin] })).toThrow(/trustedOrigins/)
  })

  it.effect("tokens differ, belong to one session, agree across tabs and end at login", () =>
    Effect.gen(function* () {
      const [{ auth, browser, state }, point] = [yield* setUp(), yield* checkpoint]
      const visit = browser()
      yield* visit(CurrentSession.set("a", 1))
      const slowTab = visit(Effect.andThen(Effect.andThen(CurrentSession.keys, point.pause), Csrf.token))
      const quickTab = Effect.tap(Effect.andThen(point.reached, visit(Csrf.token)), point.release)
      const tokens = (yield* Effect.all([slowTab, quickTab], { concurrency: 2 })).map(({ body }) => body)
      const statuses = (tokens) =>
        Effect.forEach(tokens, (token) => Effect.map(visit(Csrf.verify(token)), ({ status }) => status))
      expect(tokens[0]).not.toBe(tokens[1])
      expect(yield* statuses([...tokens, (yield* browser()(Csrf.token)).body, "", undefined])).toEqual([
        200, 200, 403, 403, 403
      ])
      const fresh = yield* visit(Effect.andThen(auth.login({ user: state.users.ada }), Csrf.token))
      expect(yield* statuses([tokens[0], fresh.body])).toEqual([403, 200])
    })
  )
})

it.effect("a password changed on the user object itself keeps this session", () =>
  Effect.gen(function* () {
    const { auth, loggedIn, who } = yield* setUp()
    const visit = yield* loggedIn("ada")
    yield* visit(
      Effect.flatMap(auth.requireUser(), (user) => auth.updateSessionAuthHash(Object.assign(user, { hash: "new" })))
    )
    expect(yield* who(visit)).toBe("ada")
  })
)

it.effect("a slow request from before a password change leaves the new cookie alone", () =>
  Effect.gen(function* () {
    const [{ auth, loggedIn, state, who }, point] = [yield* setUp(), yield* checkpoint]
    const visit = yield* loggedIn("ada")
    const slow = yield* Effect.forkChild(visit(Effect.all([CurrentSession.keys, point.pause, auth.getUser])))
    yield* point.reached
    yield* visit(
      Effect.flatMap(auth.getUser, () => auth.updateSessionAuthHash((state.users.ada = { id: "ada", hash: "new" })))
    )
    yield* Effect.andThen(point.release, Fiber.join(slow))
    expect(yield* who(visit)).toBe("ada")
  })
)

it.effect("with several backends, a login must name one", () =>
  Effect.gen(function* () {
    const { auth, browser } = yield* setUp({ backends: [anyone("staff"), anyone("customers")] })
    const failure = Effect.catchDefect(auth.login({ user: { id: 7 } }), ({ message }) => Effect.succeed(message))
    expect((yield* browser()(failure)).body).toBe("backend must name one of: staff, customers.")
  })
)
