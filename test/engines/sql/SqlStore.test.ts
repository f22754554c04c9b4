import { describe, Effect, expect, Fiber, it, Layer, Option, Schema, SqlClient, String as Str } from "#test/effect"
import { Session, SessionStore } from "effect-session"
import * as SqlStore from "effect-session/SqlStore"
import { randomKey } from "../../../src/format/key.js"
import { Store } from "../../../src/store/service.js"
import { has, secret, sqliteUrl, unique, urls } from "../../support/engines.js"
import { startNode } from "../../support/nodes.js"
import { clientAt, databases, expiredRows } from "../../support/sql.js"

describe.each(databases)("$dialect", ({ dialect, skip, url }) => {
  const test = (title, body, clientOptions) =>
    it.live.skipIf(skip)(title, () =>
      Effect.gen(function* () {
        const [table, address] = [unique(), url()]
        const client = yield* Layer.build(clientAt(address, clientOptions))
        const open = (options) =>
          Layer.build(SqlStore.layer({ secret, table, ...options })).pipe(Effect.provide(client))
        const sql = yield* Effect.provide(SqlClient.SqlClient, client)
        yield* Effect.gen(() => body({ sql, table, open, address }))
      })
    )

  test("without createTable, a missing table fails at start-up until the DDL has run", function* ({
    open,
    sql,
    table
  }) {
    expect((yield* Effect.flip(open({ createTable: false }))).message).toMatch(/cannot be used.*effect-session migrate/)
    for (const statement of yield* SqlStore.ddl(dialect, { table })) yield* sql.unsafe(statement)
    expect((yield* Effect.provide(SessionStore.create(), yield* open({ createTable: false }))).status).toBe("Unchanged")
  })

  test("creates its table when several clients start at once", function* ({ address, table }) {
    const start = Effect.provide(
      SessionStore.create(),
      Layer.provide(SqlStore.layer({ secret, table }), clientAt(address))
    )
    expect(yield* Effect.all(Array(6).fill(start), { concurrency: 6 })).toHaveLength(6)
  })

  test("refuses names and types that could carry SQL", function* ({ open }) {
    const value = () => null
    for (const options of [
      { table: 'x"; DROP TABLE y; --' },
      { columns: { "a`b": { type: "text", value } } },
      { columns: { a: { type: "text); --", value } } }
    ]) {
      expect((yield* Effect.flip(open(options))).message).toMatch(/but must be/)
    }
  })

  test("fills extra columns at every save, and decodes rows", function* ({ open, sql, table }) {
    const Account = Session.field("account", Schema.Number)
    const store = yield* open({
      columns: {
        account_id: {
          type: "integer",
          index: true,
          value: (session) => Option.getOrNull(Session.get(session, Account))
        }
      }
    })
    const rows = Effect.flatMap(sql`SELECT account_id, session_data FROM ${sql(table)}`, SqlStore.decodeRows)
    yield* Effect.gen(function* () {
      const session = yield* SessionStore.create({ account: 42 })
      expect(yield* rows).toMatchObject([{ account_id: 42, data: { account: 42 } }])
      yield* SessionStore.save(Session.remove(session, Account))
      expect(yield* rows).toMatchObject([{ account_id: null, data: {} }])
    }).pipe(Effect.provide(store))
  })

  test("tells apart versions that differ only in letter case", function* ({ open, sql, table }) {
    const store = yield* open()
    const { records } = yield* Effect.provide(Store, store)
    const base = yield* records.insert(randomKey(), { data: { a: 1 }, savedAt: 0, expiresAt: 4e12 })
    yield* sql`UPDATE ${sql(table)} SET session_data = upper(session_data)`
    expect([
      yield* records.replace(base, { data: {}, savedAt: 0, expiresAt: 4e12 }),
      yield* records.removeIfUnchanged(base)
    ]).toEqual([undefined, false])
  })

  test(
    "is not confused by a client that renames columns",
    function* ({ open }) {
      const store = yield* open()
      expect(
        yield* Effect.provide(
          Effect.flatMap(SessionStore.create(), ({ key }) => SessionStore.exists(key)),
          store
        )
      ).toBe(true)
    },
    { transformResultNames: Str.snakeToCamel, transformQueryNames: Str.camelToSnake }
  )

  test(`${dialect === "sqlite" ? "joins" : "stays out of"} a user's transaction`, function* ({ open, sql }) {
    yield* Effect.gen(function* () {
      const { key } = yield* SessionStore.create()
      yield* Effect.flip(
        sql.withTransaction(Effect.all([SessionStore.load(key), SessionStore.delete(key), Effect.fail("roll back")]))
      )
      expect(yield* SessionStore.exists(key)).toBe(dialect === "sqlite")
    }).pipe(Effect.provide(yield* open()))
  })

  test("three nodes sweep 100,000 rows under live traffic", function* ({ open, sql, table }) {
    const nodes = [yield* open(), yield* open(), yield* open()]
    yield* sql.unsafe(expiredRows(dialect, table, 100_000))
    let session = yield* Effect.provide(SessionStore.create({ n: 0 }), nodes[0])
    let sweeping = true
    const sweeps = yield* Effect.forkChild(
      Effect.ensuring(
        Effect.forEach(nodes, (node) => Effect.provide(SessionStore.clearExpired, node), { concurrency: 3 }),
        Effect.sync(() => (sweeping = false))
      )
    )
    let saves = 0
    for (; sweeping; saves++) {
      session = yield* Effect.provide(
        SessionStore.save(Session.update(session, "n", (n) => n.value + 1)),
        nodes[saves % 3]
      )
      yield* Effect.promise(() => new Promise(setImmediate))
    }
    expect((yield* Fiber.join(sweeps)).reduce((a, b) => a + b)).toBe(100_000)
    expect([saves > 5, Session.get(session, "n").value, (yield* sql`SELECT 1 FROM ${sql(table)}`).length]).toEqual([
      true,
      saves,
      1
    ])
  })

  test("keeps the deadline exact between processes in other time zones", function* ({ address, open, table }) {
    const node = yield* Effect.acquireRelease(
      Effect.promise(() =>
        startNode({ url: address, table, secret, expiry: { age: 600 } }, { TZ: "Pacific/Kiritimati" })
      ),
      (node) => Effect.promise(node.stop)
    )
    const [cookie] = (yield* Effect.promise(() => node.get("/append/a"))).cookies
    const { record } = yield* Effect.provide(
      Effect.flatMap(Store, (store) => store.load(cookie.value)),
      yield* open()
    )
    expect(new Date(record.expiresAt).toUTCString()).toBe(cookie.expires)
  })
})

it.live.skipIf(!has.sqlite || !has.postgres)("SQLite stays out of a transaction on another client", () =>
  Effect.gen(function* () {
    const other = yield* Effect.provide(SqlClient.SqlClient, yield* Layer.build(clientAt(urls.postgres)))
    const { key } = yield* other.withTransaction(SessionStore.create())
    expect(yield* SessionStore.exists(key)).toBe(true)
  }).pipe(Effect.provide(Layer.provide(SqlStore.layer({ secret }), clientAt(sqliteUrl()))))
)
