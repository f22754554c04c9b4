// A site made by `startproject`, whose user model has a UUID key, an email address for a name, and a table of its own.
import { afterAll, Context, describe, Effect, expect, it, Layer, ManagedRuntime, Option, Redacted } from "#test/effect"
import { Auth, Csrf, Password } from "effect-session"
import * as Django from "effect-session/Django"
import { has, scratch, secret, unique } from "../support/engines.js"
import { fetchWith, site, withLogs } from "../support/http.js"
import { python } from "../support/needs.js"
import { accepts, freePort, supervise } from "../support/servers.js"
import { clientAt } from "../support/sql.js"
import { newDatabase } from "./database.js"
import { version } from "./version.js"

const social = "accounts.backends.SocialBackend"
const model = { table: "people", columns: { username: "email" } }
const users = Django.modelBackend({ ...model, aliases: [social] })
const auth = Auth.make({ backends: [users], id: (user) => user.id })

const whoAmI = Effect.map(auth.getUser, (user) => Option.getOrNull(user)?.username)
const logIn = (email, password) =>
  Effect.flatMap(auth.authenticate({ email, password }), (found) => auth.login(Option.getOrThrow(found)))

const start = (database, useTz) =>
  Effect.gen(function* () {
    const { url, ...connection } = yield* newDatabase(database)
    const timeZone = "Asia/Tokyo"
    const settings = {
      SECRET_KEY: secret,
      USE_TZ: useTz,
      TIME_ZONE: timeZone,
      DATABASES: { default: connection },
      AUTHENTICATION_BACKENDS: ["django.contrib.auth.backends.ModelBackend", social]
    }
    const port = yield* Effect.promise(freePort)
    const args = ["-B", "test/django/project.py", JSON.stringify({ port, settings, directory: scratch() })]
    yield* Effect.acquireRelease(
      Effect.promise(() => supervise({ command: python, args, ready: () => accepts(port) })),
      (peer) => Effect.promise(peer.stop)
    )
    const serve = (options) =>
      site(Layer.provideMerge(Django.layerDb({ secret, useTz, timeZone, ...options }), clientAt(url)))
    const { browser, run } = yield* serve({ version, csrfUseSessions: false })
    const bodyOf = ({ body, status }) => {
      expect(status).toBe(200)
      return body
    }
    // One jar, going between the two.
    const visitor = (jar = new Map()) => {
      const request = (path, init) => Effect.promise(() => fetchWith(jar, `http://127.0.0.1:${port}${path}`, init))
      return {
        jar,
        request,
        ours: (handler) => Effect.map(browser(jar)(handler), bodyOf),
        django: (...step) => Effect.map(request("/step", { method: "POST", body: JSON.stringify(step) }), bodyOf)
      }
    }
    const { django } = visitor()
    const signUp = (fields = {}) =>
      Effect.gen(function* () {
        const email = `${unique()}@example.com`
        return { email, id: yield* django("sign_up", email, "first", fields) }
      })
    return { django, run, serve, signUp, visitor }
  })

for (const [database, useTz] of [
  ["sqlite", true],
  ["postgres", true],
  ["mysql", false]
]) {
  describe.skipIf(!has.django || !has[database])(`a custom user model on ${database}`, () => {
    const Pair = Context.Service("Pair")
    const runtime = ManagedRuntime.make(Layer.effect(Pair, start(database, useTz)))
    afterAll(() => runtime.dispose())
    const test = (title, body) =>
      it(title, () => runtime.runPromise(Effect.scoped(Effect.flatMap(Pair, (pair) => Effect.gen(() => body(pair))))))

    test("a login on either side is that user on both", function* ({ signUp, visitor }) {
      const { email, id } = yield* signUp({ is_staff: true })
      const theirs = visitor()
      yield* theirs.django("login", email, "first")
      expect(yield* theirs.ours(auth.requireUser())).toMatchObject({ id, username: email, email, isStaff: true })

      const ours = visitor()
      yield* ours.ours(logIn(email, "first"))
      expect([yield* ours.ours(whoAmI), yield* ours.django("user")]).toEqual([email, email])
      expect((yield* ours.request("/admin/")).status).toBe(200)
    })

    test("a name can be trimmed as Django's form does, and matched in any case", function* ({ signUp, visitor }) {
      const { email } = yield* signUp()
      const nameFor = (options, typed) => {
        const backends = [Django.modelBackend({ ...model, ...options })]
        const found = Auth.make({ backends, id: (user) => user.id }).authenticate({ email: typed, password: "first" })
        return visitor().ours(Effect.map(found, (found) => Option.getOrNull(found)?.user.username ?? null))
      }
      expect(yield* nameFor({}, ` ${email}`)).toBe(null)
      expect(yield* nameFor({ trimUsername: true }, ` ${email.replace("@", "＠")}\n`)).toBe(email)
      expect(yield* nameFor({ ignoreCase: true }, email.toUpperCase())).toBe(email)
      // MySQL's usual collation ignores case by itself, and so allows no two names that differ only in that.
      if (database === "mysql") return
      expect(yield* nameFor({}, email.toUpperCase())).toBe(null)
      const twin = email.replace("t", "T")
      yield* visitor().django("sign_up", twin, "first", {})
      const names = [email, twin, email.toUpperCase()]
      expect(yield* Effect.forEach(names, (name) => nameFor({ ignoreCase: true }, name))).toEqual([email, twin, null])
    })

    test("a login through another listed backend holds, until the password changes in Django", function* (pair) {
      const { email } = yield* pair.signUp()
      const { django, ours } = pair.visitor()
      yield* django("social_login", email)
      expect(yield* ours(whoAmI)).toBe(email)
      yield* pair.django("set_password", email, "second")
      expect(yield* ours(whoAmI)).toBe(null)
    })

    test("a login here sets last_login, which ends Django's reset links", function* ({ django, signUp, visitor }) {
      const { email } = yield* signUp()
      const token = yield* django("reset_token", email)
      expect([yield* django("last_login", email), yield* django("reset_token_works", email, token)]).toEqual([
        null,
        true
      ])
      const before = Date.now()
      yield* visitor().ours(logIn(email, "first"))
      const after = Date.now()
      const lastLogin = Math.round((yield* django("last_login", email)) * 1000)
      expect(lastLogin).toBeGreaterThanOrEqual(before)
      expect(lastLogin).toBeLessThanOrEqual(after)
      expect(yield* django("reset_token_works", email, token)).toBe(false)
    })

    test("the name may come as username, and an inactive user is refused", function* ({ run, signUp }) {
      const accepted = ({ email }) =>
        Effect.map(run(auth.authenticate({ username: email, password: "first" })), Option.isSome)
      expect(yield* accepted(yield* signUp())).toBe(true)
      expect(yield* accepted(yield* signUp({ is_active: false }))).toBe(false)
    })

    test("keys of text and large integers are found exactly, and a malformed one finds nobody", function* (pair) {
      yield* pair.django("add_others")
      const columns = { username: "handle", isActive: "enabled" }
      const robots = Django.modelBackend({ table: "accounts_robot", columns })
      const customers = Django.modelBackend({ table: "accounts_customer" })
      const find = (backend, id) => Effect.map(pair.run(backend.getUser(id)), Option.getOrNull)

      const handle = "0123456789abcdef0123456789abcdef"
      const robot = yield* find(robots, handle)
      expect(robot).toMatchObject({ id: handle, email: "", isActive: true, isStaff: false, isSuperuser: false })
      yield* pair.run(robots.onLogin(robot))
      expect(yield* find(robots, "off")).toBe(null)
      for (const [id, username] of [
        ["9223372036854775807", "last"],
        ["9223372036854775806", "last but one"]
      ]) {
        expect(yield* find(customers, id)).toMatchObject({ id, username, isActive: true })
      }
      for (const backend of [users, robots, customers]) {
        for (const id of ["", "x", "\0", "9223372036854775808"]) expect(yield* find(backend, id)).toBe(null)
      }
      const defect = Effect.catchDefect(
        customers.hasPerm(yield* find(customers, "9223372036854775807"), "a.b"),
        Effect.succeed
      )
      expect((yield* pair.run(defect)).message).toMatch(/PermissionsMixin/)
    })

    test("a model that does not fit fails at start-up, with the cure", function* ({ run }) {
      const problem = (options) =>
        Effect.map(run(Effect.flip(Layer.build(Django.modelBackend(options).layer))), ({ message }) => message)
      yield* run(Layer.build(users.layer))
      expect(yield* problem({})).toMatch(/"auth_user".*no such table.*AUTH_USER_MODEL/)
      expect(yield* problem({ table: "django_session" })).toMatch(/password column/)
      expect(yield* problem({ table: "people" })).toMatch(/^columns.username is "username".*one of: .*email/)
      expect(yield* problem({ ...model, columns: { username: "email", isActive: "on" } })).toMatch(/^columns.isActive/)
      const unchecked = Effect.catchDefect(Django.modelBackend({ table: "people" }).getUser("1"), Effect.succeed)
      expect((yield* run(unchecked)).message).toMatch(/^columns.username/)
    })

    test("Django keeps a password that was set here, so the user's sessions live on", function* (pair) {
      const { email } = yield* pair.signUp()
      const here = pair.visitor()
      yield* here.ours(logIn(email, "first"))
      yield* here.ours(
        auth.requireUser().pipe(
          Effect.flatMap((user) => users.setPassword(user, Redacted.make("second"))),
          Effect.flatMap(auth.updateSessionAuthHash)
        )
      )
      const stored = yield* pair.django("stored_hash", email)
      yield* pair.visitor().django("login", email, "second")
      expect(yield* pair.django("stored_hash", email)).toBe(stored)
      expect([yield* here.ours(whoAmI), yield* here.django("user")]).toEqual([email, email])
    })

    test("a login upgrades a hash only when the hashers are given", function* ({ django, run, signUp, visitor }) {
      const { email, id } = yield* signUp()
      const weak = Django.modelBackend({ ...model, hashers: [Password.pbkdf2({ iterations: 1 })] })
      yield* run(weak.setPassword(Option.getOrThrow(yield* run(users.getUser(id))), "first"))
      yield* visitor().ours(logIn(email, "first"))
      expect(yield* django("stored_hash", email)).toMatch(/^pbkdf2_sha256\$1\$/)

      const strong = Django.modelBackend({ ...model, hashers: [Password.pbkdf2({ iterations: 2 })] })
      const upgrading = Auth.make({ backends: [strong], id: (user) => user.id })
      const here = visitor()
      const found = upgrading.authenticate({ email, password: "first" })
      yield* here.ours(Effect.flatMap(Effect.map(found, Option.getOrThrow), upgrading.login))
      expect(yield* django("stored_hash", email)).toMatch(/^pbkdf2_sha256\$2\$/)
      expect(yield* here.django("user")).toBe(email)
    })

    test("hasPerm agrees with Django", function* ({ django, run, signUp }) {
      const names = ["auth.add_group", "auth.view_group", "auth.delete_group", "admin.add_group", "AUTH.ADD_GROUP"]
      const cases = [
        [{}, true, [true, true, false, false, false]],
        [{}, false, names.map(() => false)],
        [{ is_superuser: true }, false, names.map(() => true)],
        [{ is_superuser: true, is_active: false }, true, names.map(() => false)]
      ]
      for (const [fields, granted, expected] of cases) {
        const { email, id } = yield* signUp(fields)
        if (granted) yield* django("grant", email, ["add_group"], ["view_group"])
        const inactive = { id, isActive: false, isSuperuser: true }
        const user = Option.getOrElse(yield* run(users.getUser(id)), () => inactive)
        expect(yield* run(Effect.forEach(names, (name) => users.hasPerm(user, name)))).toEqual(expected)
        expect(yield* django("has_perms", email, names)).toEqual(expected)
      }
    })

    if (database !== "sqlite") return

    test("each side accepts the other's CSRF tokens, until a login on either", function* ({ signUp, visitor }) {
      const { email } = yield* signUp()
      for (const djangoFirst of [false, true]) {
        const { django, jar, ours, request } = visitor()
        const makers = [ours(Csrf.token), Effect.map(request("/form"), ({ body }) => body)]
        const newTokens = Effect.all(djangoFirst ? makers.toReversed() : makers)
        const verdicts = (token) =>
          Effect.all([
            ours(Effect.isSuccess(Csrf.verify(token))),
            Effect.map(request("/form", { method: "POST", headers: { "x-csrftoken": token } }), ({ status }) => status)
          ])
        const before = yield* newTokens
        // A script sends the cookie's own value.
        for (const token of [...before, jar.get("csrftoken")]) expect(yield* verdicts(token)).toEqual([true, 200])
        expect(yield* verdicts(yield* visitor().ours(Csrf.token))).toEqual([false, 403])

        yield* djangoFirst ? django("login", email, "first") : ours(logIn(email, "first"))
        for (const token of before) expect(yield* verdicts(token)).toEqual([false, 403])
        for (const token of yield* newTokens) expect(yield* verdicts(token)).toEqual([true, 200])
      }
    })

    test("a password set with no version, or an unknown one, is logged", function* ({ serve, signUp }) {
      const { id } = yield* signUp()
      for (const [given, logged] of [
        [undefined, [expect.stringContaining("Set version")]],
        ["99.0", [expect.stringContaining("give modelBackend its hashers")]],
        ["3.2.25", []]
      ]) {
        const { run } = yield* serve({ version: given })
        yield* withLogs(function* (lines) {
          yield* run(Effect.flatMap(users.getUser(id), (user) => users.setPassword(user.value, "second")))
          expect(lines).toEqual(logged)
        })
      }
    })
  })
}
