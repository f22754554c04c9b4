import {
  afterAll,
  BigDecimal,
  Context,
  describe,
  Duration,
  Effect,
  expect,
  it,
  Layer,
  ManagedRuntime,
  Option,
  Redacted,
  SqlClient
} from "#test/effect"
import { Auth, Csrf, CurrentSession, Password, UserSessions } from "effect-session"
import * as Django from "effect-session/Django"
import { connect } from "node:net"
import { text } from "node:stream/consumers"
import { has, scratch, secret, unique, urls } from "../support/engines.js"
import { fetchWith, site } from "../support/http.js"
import { python } from "../support/needs.js"
import { accepts, freePort, redisCli, supervise } from "../support/servers.js"
import { clientAt } from "../support/sql.js"
import { newDatabase } from "./database.js"
import { version } from "./version.js"

const auth = Auth.make({
  backends: [Django.modelBackend()],
  id: (user) => user.id
})
const whoAmI = Effect.map(auth.getUser, (user) => Option.getOrNull(user)?.username)
const read = (name) => Effect.map(CurrentSession.get(name), Option.getOrNull)

const caches = {
  redis: (builtIn) => ({
    django: {
      BACKEND: builtIn ? "django.core.cache.backends.redis.RedisCache" : "django_redis.cache.RedisCache",
      LOCATION: urls.redis
    },
    ours: { redis: { url: urls.redis } },
    ttl: async (key) => Number(await redisCli(new URL(urls.redis).port, "TTL", key))
  }),
  memcached: () => ({
    django: { BACKEND: "django.core.cache.backends.memcached.PyMemcacheCache", LOCATION: urls.memcached.slice(12) },
    ours: { memcached: urls.memcached.slice(12) },
    ttl: async (key) =>
      Number(/t(\d+)/.exec(await text(connect(new URL(urls.memcached).port, "127.0.0.1").end(`mg ${key} t\r\n`)))[1])
  })
}

const setUps = [
  ...["sqlite", "postgres", "mysql"].flatMap((database) =>
    [true, false].map((useTz) => ({ engine: "db", database, useTz }))
  ),
  ...["redis", "memcached"].flatMap((cache) => ["cache", "cached_db"].map((engine) => ({ engine, cache }))),
  { engine: "file" },
  // Django 5 has no PickleSerializer, and Django 4 was the first with a Redis backend of its own.
  parseInt(version) < 5 ? { engine: "file", serializer: "pickle" } : { engine: "cache", cache: "redis", builtIn: true },
  { engine: "signed_cookies" }
]
const presets = {
  db: Django.layerDb,
  cache: Django.layerCache,
  cached_db: Django.layerCachedDb,
  file: Django.layerFile,
  signed_cookies: Django.layerSignedCookies
}

for (const setUp of setUps) {
  const { builtIn, cache: cacheName, database = "sqlite", engine, serializer, useTz = true } = setUp
  const [Pair, keyPrefix] = [Context.Service("Pair"), unique()]
  const start = Effect.gen(function* () {
    const [{ url, ...connection }, cache, directory] = [
      yield* newDatabase(database),
      caches[cacheName]?.(builtIn),
      scratch()
    ]
    const settings = {
      SECRET_KEY: secret,
      USE_TZ: useTz,
      TIME_ZONE: "America/Los_Angeles",
      DATABASES: { default: connection },
      SESSION_ENGINE: `django.contrib.sessions.backends.${engine}`,
      SESSION_FILE_PATH: directory,
      ...(serializer && { SESSION_SERIALIZER: "django.contrib.sessions.serializers.PickleSerializer" }),
      ...(cache && { CACHES: { default: { ...cache.django, KEY_PREFIX: keyPrefix, VERSION: 3 } } })
    }
    const port = yield* Effect.promise(freePort)
    const args = ["-B", "test/django/peer.py", JSON.stringify({ port, settings })]
    yield* Effect.acquireRelease(
      Effect.promise(() => supervise({ command: python, args, ready: () => accepts(port) })),
      (peer) => Effect.promise(peer.stop)
    )
    const options = {
      secret,
      version,
      useTz,
      timeZone: settings.TIME_ZONE,
      directory,
      serializer,
      keyPrefix,
      keyVersion: 3,
      ...cache?.ours
    }
    const { browser, run } = yield* site(Layer.provideMerge(presets[engine](options), clientAt(url)))
    const body = ({ body, status }) => (expect(status).toBe(200), body)
    // One jar, going between the two.
    const visitor = (jar = new Map()) => ({
      jar,
      ours: (handler) => Effect.map(browser(jar)(handler), body),
      django: (...step) =>
        Effect.map(
          Effect.promise(() =>
            fetchWith(jar, `http://127.0.0.1:${port}/`, { method: "POST", body: JSON.stringify(step) })
          ),
          body
        )
    })
    return { visitor, run, cache }
  })

  describe.skipIf(!has.django || !has[database] || (cacheName && !has[cacheName]))(
    Object.entries(setUp).flat().join(" "),
    () => {
      // Not @effect/vitest's `layer`, which rebinds `it.effect` for every later file of the worker.
      const runtime = ManagedRuntime.make(Layer.effect(Pair, start))
      afterAll(() => runtime.dispose())
      const test = (title, body, applies = true) =>
        applies && it(title, () => runtime.runPromise(Effect.flatMap(Pair, (pair) => Effect.gen(() => body(pair)))))
      const onServer = engine !== "signed_cookies"
      const rich = engine === "cache" || serializer === "pickle"

      test("each side reads, changes, rotates and ends the other's sessions", function* ({ visitor }) {
        for (const flip of [false, true]) {
          const { django, jar, ours } = visitor()
          const sides = [
            {
              get: (name) => ours(read(name)),
              set: (name, value) => ours(CurrentSession.set(name, value)),
              cycle: ours(CurrentSession.cycleKey),
              flush: ours(CurrentSession.flush)
            },
            {
              get: (name) => django("session", "get", name),
              set: (name, value) => django("session", "update", { [name]: value }),
              cycle: django("session", "cycle_key"),
              flush: django("session", "flush")
            }
          ]
          const [a, b] = flip ? sides.reverse() : sides
          const dead = function* (copy) {
            if (onServer)
              expect([
                yield* visitor(new Map(copy)).django("session", "get", "a"),
                yield* visitor(copy).ours(read("a"))
              ]).toEqual([null, null])
          }
          yield* a.set("a", "日本 😀")
          expect(yield* a.get("a")).toBe(yield* b.get("a"))
          yield* b.set("b", [1.5, { c: null }])
          expect(yield* a.get("b")).toEqual([1.5, { c: null }])
          const beforeCycle = new Map(jar)
          yield* b.cycle
          expect([yield* a.get("a"), yield* a.get("b")]).toEqual(["日本 😀", [1.5, { c: null }]])
          yield* dead(beforeCycle)
          const beforeFlush = new Map(jar)
          yield* b.flush
          expect(jar.size).toBe(0)
          yield* dead(beforeFlush)
        }
      })

      test("what we did not change goes back as it came", function* ({ visitor }) {
        const { django, ours } = visitor()
        const everything = django(
          "repr",
          "big",
          "whole",
          "nan",
          "text",
          "when",
          "price",
          "id",
          "pair",
          "set",
          "unknown"
        )
        yield* django("store_odd", rich)
        const before = yield* everything
        yield* ours(Effect.all([CurrentSession.set("a", 1), CurrentSession.cycleKey]))
        expect([yield* everything, before.slice(0, 3), before.includes("None")]).toEqual([
          before,
          ["18446744073709551617", "7.0", "nan"],
          !rich
        ])
      })

      test(
        "our rich values arrive as Python's",
        function* ({ visitor }) {
          const { django, ours } = visitor()
          const values = {
            a: new Date(1500),
            b: BigDecimal.fromStringUnsafe("-1.50"),
            c: Duration.hours(25),
            d: new Set([[1, -(2n ** 70n)]]),
            e: new Map([[-129, new Uint8Array([255])]])
          }
          yield* ours(CurrentSession.merge(values))
          expect(yield* django("repr", ...Object.keys(values))).toEqual([
            "datetime.datetime(1970, 1, 1, 0, 0, 1, 500000, tzinfo=datetime.timezone.utc)",
            "Decimal('-1.50')",
            "datetime.timedelta(days=1, seconds=3600)",
            "{(1, -1180591620717411303424)}",
            "{-129: b'\\xff'}"
          ])
        },
        rich
      )

      test("the two agree on expiry", function* ({ cache, visitor }) {
        const { django, jar, ours } = visitor()
        const near = (seconds) => expect.toSatisfy((actual) => Math.abs(actual - seconds) < 60)
        yield* django("session", "set_expiry", 600)
        expect(
          yield* ours(Effect.map(Effect.flatMap(CurrentSession.timeLeft, Effect.fromOption), Duration.toSeconds))
        ).toEqual(near(600))
        yield* ours(CurrentSession.setExpiry(new Date(Date.now() + 300_000)))
        if (engine === "cache")
          expect(
            yield* Effect.promise(() =>
              cache.ttl(`${keyPrefix}:3:django.contrib.sessions.cache${jar.get("sessionid")}`)
            )
          ).toEqual(near(300))
        yield* django("session", "update", { a: 1 })
        expect(yield* django("session", "get_expiry_age")).toEqual(near(300))
        const copy = new Map(jar)
        yield* ours(CurrentSession.setExpiry(-60))
        if (onServer && engine !== "cache") expect(yield* visitor(copy).django("session", "get", "a")).toBe(null)
      })

      test(
        "a login, a logout or a password change on either side holds on both",
        function* ({ run, visitor }) {
          const [name, [one, two]] = [unique(), [visitor(), visitor()]]
          const seen = (...visitors) =>
            Effect.forEach(visitors, ({ django, jar, ours }) =>
              Effect.all([visitor(new Map(jar)).ours(whoAmI), django("user"), ours(whoAmI)])
            )
          const [yes, no] = [
            [name, name, name],
            [null, null, null]
          ]
          const logIn = (password) =>
            Effect.flatMap(
              Effect.flatMap(auth.authenticate({ username: name, password }), Effect.fromOption),
              auth.login
            )
          const id = yield* one.django("sign_up", name, "first")
          yield* one.django("login", name, "first")
          yield* two.ours(logIn("first"))
          expect(yield* seen(one, two)).toEqual([yes, yes])
          if (onServer && engine !== "cache")
            expect((yield* run(UserSessions.list(id))).map(({ createdAt }) => createdAt !== undefined)).toEqual([
              true,
              false
            ])

          yield* one.django("change_password", "second")
          expect(yield* seen(one, two)).toEqual([yes, no])
          yield* two.ours(logIn("second"))
          yield* two.ours(
            Effect.gen(function* () {
              const [user, hash] = [yield* auth.requireUser(), yield* Password.hash("third", "pbkdf2_sha256")]
              yield* Effect.flatMap(
                SqlClient.SqlClient,
                (sql) => sql`UPDATE auth_user SET password = ${hash} WHERE id = ${id}`
              )
              yield* auth.updateSessionAuthHash({ ...user, password: Redacted.make(hash) })
            })
          )
          expect(yield* seen(one, two)).toEqual([no, yes])

          yield* one.django("login", name, "third")
          const copies = [one, two].map(({ jar }) => visitor(onServer ? new Map(jar) : jar))
          yield* Effect.all([one.ours(auth.logout), two.django("logout")])
          expect(yield* seen(...copies)).toEqual([no, no])
        },
        useTz
      )

      test("messages and the CSRF token cross over", function* ({ visitor }) {
        const { django, ours } = visitor()
        yield* django("add_message", "from Django é")
        expect(yield* ours(Django.messages.take)).toMatchObject([{ level: 20, text: "from Django é" }])
        yield* ours(Django.messages.add({ level: 25, text: "from Effect é" }))
        expect([yield* django("messages"), yield* django("same_token", yield* ours(Csrf.token))]).toEqual([
          ["from Effect é"],
          true
        ])
      })
    }
  )
}
