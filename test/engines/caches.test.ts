import { describe, Effect, expect, Fiber, it, Layer, Option, SqlClient, TestClock } from "#test/effect"
import { Auth, Session, SessionStore, UserSessions } from "effect-session"
import * as CachedSqlStore from "effect-session/CachedSqlStore"
import * as MemcachedStore from "effect-session/MemcachedStore"
import * as RedisStore from "effect-session/RedisStore"
import { randomBytes } from "node:crypto"
import { createClient, createCluster } from "redis"
import { dataAt, request } from "../../src/testing/conformance/harness.js"
import { intercept, newDriver } from "../support/drivers.js"
import { has, secret, sqliteUrl, unique, urls } from "../support/engines.js"
import { checkpoint, withLogs } from "../support/http.js"
import { freePort, startMemcached, startRedis } from "../support/servers.js"
import { clientAt } from "../support/sql.js"

const own = (start) => Effect.acquireRelease(Effect.promise(start), (server) => Effect.promise(server.stop))
const connected = (client) =>
  Effect.acquireRelease(
    Effect.promise(() => client.connect()),
    () => Effect.sync(() => client.destroy())
  )
const auth = Auth.make({ backends: [{ name: "any" }], id: (user) => user })

describe.skipIf(!has.redis)("Redis", () => {
  it.live.each([
    ["one server", () => createClient({ url: urls.redis })],
    ["a cluster", () => createCluster({ rootNodes: [{ url: `redis://${urls.cluster.split(",")[1]}` }] })]
  ])("uses the user's client for %s, with native lifetimes and an index that sheds what has expired", ([, make]) =>
    Effect.gen(function* () {
      const [client, prefix] = [yield* connected(make()), `${unique()}:`]
      const [index, ask] = [`${prefix}user:ada`, (command) => Effect.promise(() => command(client))]
      yield* Effect.gen(function* () {
        yield* Effect.replicateEffect(request(undefined, auth.login({ user: "ada" })), 5)
        const [id] = yield* ask((redis) => redis.zRange(index, 0, -1))
        for (const key of [index, prefix + id]) expect(yield* ask((redis) => redis.ttl(key))).toBeGreaterThan(500)
        expect(yield* ask((redis) => redis.ttl(prefix + id))).toBeLessThanOrEqual(600)
        yield* TestClock.adjust("601 seconds")
        yield* request(undefined, auth.login({ user: "ada" }))
        expect([yield* ask((redis) => redis.zCard(index)), (yield* UserSessions.list("ada")).length]).toEqual([1, 1])
      }).pipe(
        Effect.provide(
          Layer.provideMerge(RedisStore.layer({ secret, client, prefix, expiry: { age: 600 } }), TestClock.layer())
        )
      )
      expect(client.isOpen).toBe(true)
    })
  )

  it.live("survives SCRIPT FLUSH", () =>
    Effect.gen(function* () {
      const { url } = yield* own(() => startRedis())
      const client = yield* connected(createClient({ url }))
      yield* Effect.gen(function* () {
        const session = yield* SessionStore.save(yield* SessionStore.create())
        yield* Effect.promise(() => client.scriptFlush())
        expect(yield* dataAt((yield* SessionStore.save(Session.set(session, "a", 1))).key)).toEqual({ a: 1 })
      }).pipe(Effect.provide(RedisStore.layer({ secret, url })))
    })
  )

  it.live("fails at start-up on a wrong password or address, without repeating the password", () =>
    Effect.gen(function* () {
      const failure = (options) =>
        Effect.map(Effect.flip(Layer.build(RedisStore.layer({ secret, ...options }))), ({ message }) => message)
      const closed = `redis://user:hunter2@127.0.0.1:${yield* Effect.promise(freePort)}`
      const messages = yield* Effect.forEach(
        [
          { url: closed },
          { cluster: [closed] },
          { url: urls.redis.replace("//", "//user:hunter2@") },
          { url: "hunter2" },
          {}
        ],
        failure
      )
      expect(messages).toEqual(
        [/ECONNREFUSED/, /could not connect/, /WRONGPASS/, /must look like/, /must be given/].map((pattern) =>
          expect.stringMatching(pattern)
        )
      )
      expect(messages.join()).not.toContain("hunter2")
    })
  )
})

describe.skipIf(!has.memcached)("memcached", () => {
  it.live("refuses an item over the server's limit, and keeps the session", () =>
    Effect.gen(function* () {
      const session = yield* SessionStore.create({ a: 1 })
      const error = yield* Effect.flip(
        SessionStore.save(Session.set(session, "big", randomBytes(1_200_000).toString("base64")))
      )
      expect([error.reason, error.message, yield* dataAt(session.key)]).toEqual([
        "TooLarge",
        expect.stringContaining("memcached"),
        { a: 1 }
      ])
    }).pipe(
      Effect.provide(
        MemcachedStore.layer({ secret, servers: [urls.memcached?.slice(12)], limits: { size: 5_000_000 } })
      )
    )
  )

  it.live("spreads sessions over several servers, in whatever order they are listed", () =>
    Effect.gen(function* () {
      const servers = [urls.memcached.slice(12), (yield* own(() => startMemcached())).url.slice(12)]
      const on = (servers, effect) => Effect.provide(effect, MemcachedStore.layer({ secret, servers }))
      const sessions = yield* on(servers, Effect.replicateEffect(SessionStore.create(), 40))
      const found = (servers) =>
        Effect.map(
          on(
            servers,
            Effect.filter(sessions, ({ key }) => SessionStore.exists(key))
          ),
          ({ length }) => length
        )
      const shares = [yield* found([servers[0]]), yield* found([servers[1]])]
      expect([yield* found([...servers].reverse()), shares[0] + shares[1], shares.includes(0)]).toEqual([40, 40, false])
    })
  )
})

describe.skipIf(!has.sqlite)("cached SQL", () => {
  // Two nodes over one database and one cache; `hook` sees node A's calls to the cache.
  const setUp = (hook = (_, call) => call) =>
    Effect.gen(function* () {
      const [cache, client] = [newDriver(), yield* Layer.build(clientAt(sqliteUrl()))]
      const node = (driver) =>
        Layer.build(CachedSqlStore.layer({ secret, cache: Effect.succeed(driver) })).pipe(
          Effect.provide(client),
          Effect.map((context) => Effect.provide(context))
        )
      return {
        a: yield* node(intercept(cache, hook)),
        b: yield* node(cache),
        sql: yield* Effect.provide(SqlClient.SqlClient, client)
      }
    })

  it.effect("writes through, so that a read needs no query", () =>
    Effect.gen(function* () {
      const { a, b, sql } = yield* setUp()
      const { key } = yield* a(
        Effect.flatMap(SessionStore.create(), (session) => SessionStore.save(Session.set(session, "a", 1)))
      )
      yield* sql`DROP TABLE sessions`
      expect(yield* b(dataAt(key))).toEqual({ a: 1 })
    })
  )

  it.effect.each([["a logout"], ["a revocation"], ["a write"]])("a slow refill does not undo %s", ([what]) =>
    Effect.gen(function* () {
      const point = yield* checkpoint
      const { a, b } = yield* setUp((name, call) => (name === "replace" ? Effect.andThen(point.pause, call) : call))
      const key = yield* b(request(undefined, auth.login({ user: "ada" })))
      const session = Option.getOrThrow(yield* b(SessionStore.load(key)))
      yield* TestClock.adjust("2 minutes")
      const refill = yield* Effect.forkChild(a(SessionStore.load(key)))
      yield* point.reached
      yield* b(
        {
          "a logout": SessionStore.delete(key),
          "a revocation": UserSessions.revokeAll("ada"),
          "a write": SessionStore.save(Session.set(session, "a", 1))
        }[what]
      )
      yield* Effect.andThen(point.release, Fiber.join(refill))
      expect(yield* b(dataAt(key))).toEqual(what === "a write" ? { a: 1 } : undefined)
    })
  )

  it.effect("with the cache unreachable, writes and logouts succeed, and a stale entry wins nothing", () =>
    withLogs(function* (lines) {
      let down = false
      const { a, b } = yield* setUp((_, call) => (down ? Effect.fail("unreachable") : call))
      const [written, ended, unread] = yield* a(Effect.replicateEffect(SessionStore.create(), 3))
      down = true
      yield* a(
        Effect.all([
          SessionStore.save(Session.set(written, "a", 1)),
          SessionStore.delete(ended.key),
          SessionStore.delete(unread.key)
        ])
      )
      expect(lines).toEqual([expect.stringMatching(/ERROR.*unreachable.*served from the database/)])
      expect([yield* a(dataAt(written.key)), yield* a(dataAt(ended.key))]).toEqual([{ a: 1 }, undefined])
      // B never saw the failure, so it can read the stale entries, but not build on them.
      expect(yield* b(dataAt(unread.key))).toEqual({})
      expect(
        yield* b(Effect.flatMap(SessionStore.save(Session.set(written, "b", 2)), ({ key }) => dataAt(key)))
      ).toEqual({ a: 1, b: 2 })
      expect((yield* Effect.flip(b(SessionStore.save(ended))))._tag).toBe("SessionInterrupted")
      down = false
      yield* TestClock.adjust("250 millis")
      expect(yield* b(dataAt(unread.key))).toBe(undefined)
    })
  )

  it.effect("serves what the table holds after a transaction rolls back", () =>
    Effect.gen(function* () {
      const { a, b, sql } = yield* setUp()
      const session = yield* a(SessionStore.create({ a: 1 }))
      const work = Effect.gen(function* () {
        yield* SessionStore.save(Session.set(session, "a", 2))
        const { key } = yield* SessionStore.create()
        expect([yield* dataAt(session.key), yield* dataAt(key)]).toEqual([{ a: 2 }, {}])
        return yield* Effect.fail({ key })
      })
      const undone = yield* Effect.flip(a(sql.withTransaction(work)))
      expect([yield* b(dataAt(session.key)), yield* b(dataAt(undone.key))]).toEqual([{ a: 1 }, undefined])
    })
  )

  it.effect("keeps no copy that another process reads before a transaction with a logout commits", () =>
    Effect.gen(function* () {
      const cache = Effect.succeed(newDriver())
      const url = sqliteUrl()
      const start = () => Layer.build(Layer.provideMerge(CachedSqlStore.layer({ secret, cache }), clientAt(url)))
      const [ours, theirs] = [yield* start(), yield* start()]
      const { key } = yield* Effect.provide(SessionStore.create(), ours)
      const point = yield* checkpoint
      const logOut = Effect.flatMap(SqlClient.SqlClient, (sql) =>
        sql.withTransaction(Effect.andThen(SessionStore.delete(key), point.pause))
      )
      const ending = yield* Effect.forkChild(Effect.provide(logOut, ours))
      yield* point.reached
      expect(yield* Effect.provide(dataAt(key), theirs)).toEqual({})
      yield* Effect.andThen(point.release, Fiber.join(ending))
      expect(yield* Effect.provide(dataAt(key), theirs)).toBe(undefined)
    })
  )

  it.effect("stops trying an eviction once its entry has expired", () =>
    Effect.gen(function* () {
      let calls = 0
      const { a, b } = yield* setUp(() => Effect.fail(`unreachable for ${++calls} calls`))
      yield* a(SessionStore.delete((yield* b(SessionStore.create())).key))
      yield* TestClock.adjust("61 seconds")
      const before = calls
      yield* TestClock.adjust("1 minute")
      expect([before > 2, calls]).toEqual([true, before])
    })
  )

  it.effect("an entry that could never be evicted lasts no longer than cacheTtl", () =>
    Effect.gen(function* () {
      const { a, b } = yield* setUp(() => Effect.fail("unreachable"))
      const { key } = yield* b(SessionStore.create())
      yield* a(SessionStore.delete(key))
      yield* TestClock.adjust("1 minute")
      expect(yield* b(dataAt(key))).toBe(undefined)
    })
  )
})
