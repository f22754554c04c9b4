// What each database does in its own way, and what start-up says about a set-up that cannot work.
import { Effect, Layer, Option, SqlClient, String as Str } from "#test/effect"
import { Session, SessionStore, UserSessions } from "effect-session"
import * as SqlStore from "effect-session/SqlStore"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { afterAll, beforeAll, describe, expect, it } from "vitest"
import { randomKey } from "../../../src/format/key.js"
import { Store } from "../../../src/store/service.js"
import { ownDatabases, password, startPgBouncer } from "../../support/databases.js"
import { has, scratch, secret, sqliteUrl, unique } from "../../support/engines.js"
import { owned } from "../../support/history.js"
import { exec, freePort, until } from "../../support/servers.js"
import { clientAt, databases } from "../../support/sql.js"
import { refusalOf, started, storeAt } from "../../support/stores.js"

const send = (text) => Effect.flatMap(SqlClient.SqlClient, (sql) => sql.unsafe(text))
const storeOn = (url, options, clientOptions) =>
  Layer.provideMerge(SqlStore.layer({ secret, ...options }), clientAt(url, clientOptions))
const increment = (session) => SessionStore.save(Session.update(session, "n", ({ value }) => value + 1))
const countAt = (key) =>
  Effect.map(SessionStore.load(key), (found) => Option.getOrThrow(Session.get(Option.getOrThrow(found), "n")))

const draft = (data) => ({ data, savedAt: Date.now(), expiresAt: Date.now() + 60_000 })
const insert = (data) => Effect.flatMap(Store, ({ records }) => records.insert(randomKey(), draft(data)))
const replace = (base, data) => Effect.flatMap(Store, ({ records }) => records.replace(base, draft(data)))

for (const { dialect, skip, url } of databases) {
  describe.skipIf(skip)(dialect, () => {
    it.each([
      ["another library's", "sid varchar(64), sess text, user_id int", {}, /belongs to something else.*`table` option/],
      ["Django's", "session_key varchar(40), session_data text, expire_date date", {}, /Django\.layerDb/],
      [
        "an outdated",
        "session_key varchar(64), session_data text, expire_date date, user_id text",
        { columns: { account: { type: "integer", value: () => 1 } } },
        /has no column account\..*add the column yourself/
      ]
    ])("names %s table for what it is", async (_, columns, options, message) => {
      const address = url()
      const table = unique()
      await (await started(clientAt(address))).run(send(`CREATE TABLE ${table} (${columns})`))
      const refusal = await refusalOf(storeOn(address, { table, ...options }))
      expect(refusal).toMatch(message)
      expect(refusal).not.toMatch(/migrate/)
    })

    it("does not migrate another library's table", async () => {
      const address = url()
      const table = unique()
      await (await started(clientAt(address))).run(send(`CREATE TABLE ${table} (expire_date date, user_id int)`))
      const command = exec(process.execPath, ["dist/cli/bin.js", "migrate", "--url", address, "--table", table])
      await expect(command).rejects.toMatchObject({ stderr: expect.stringMatching(/belongs to something else/) })
    })

    it("recovers once a table that was away is back", async () => {
      const table = unique()
      const store = await started(storeOn(url(), { table }))
      const { key } = await store.run(SessionStore.create({ n: 1 }))
      await store.run(send(`ALTER TABLE ${table} RENAME TO ${table}_away`))
      for (const call of [countAt(key), SessionStore.delete(key)]) {
        expect((await store.failure(call)).message).toMatch(/The table is missing/)
      }
      await store.run(send(`ALTER TABLE ${table}_away RENAME TO ${table}`))
      expect(await store.run(countAt(key))).toBe(1)
      await store.run(SessionStore.delete(key))
    })

    it("decodes rows from a client that gives camelCase results", async () => {
      const table = unique()
      const store = await started(storeOn(url(), { table }, { transformResultNames: Str.snakeToCamel }))
      await store.run(SessionStore.create({ n: 1 }))
      const rows = await store.run(Effect.flatMap(send(`SELECT session_data FROM ${table}`), SqlStore.decodeRows))
      expect(rows).toMatchObject([{ sessionData: expect.any(String), data: { n: 1 } }])
    })

    it.each([
      ["no extra column", undefined, undefined],
      ["an extra column", "integer", null],
      ["an extra column that must have a value", "integer not null", 42]
    ])("takes a rotated key's marker for no one's session, with %s", async (_, type, left) => {
      const table = unique()
      const account = { type, value: (session) => Option.getOrThrow(Session.get(session, "account")) }
      const store = await started(storeOn(url(), { table, columns: type && { account } }))
      const login = insert({ _auth_user_id: "ann", account: 42 })
      const rotate = ({ key }) =>
        Effect.flatMap(SessionStore.load(key), (found) => SessionStore.save(Session.cycleKey(Option.getOrThrow(found))))
      const old = await store.run(Effect.replicateEffect(login, 2))
      await store.run(Effect.forEach(old, rotate, { concurrency: 2 }))
      const markers = await store.run(send(`SELECT * FROM ${table} WHERE user_id IS NULL`))
      expect(markers.map((row) => row.account)).toEqual([left, left])
      expect(await store.run(UserSessions.list("ann"))).toHaveLength(2)
      const rows = await store.run(Effect.flatMap(send(`SELECT session_data FROM ${table}`), SqlStore.decodeRows))
      expect(rows.map(({ data }) => data.account)).toEqual([42, 42])
    })

    it("stores a number in a column of another type as that number", async () => {
      const table = unique()
      const values = { yes: ["boolean", 1], nay: ["boolean", 0], label: ["text", 42], big: ["varchar(30)", 2n ** 62n] }
      const columns = Object.fromEntries(
        Object.entries(values).map(([name, [type, value]]) => [name, { type, value: () => value }])
      )
      const store = await started(storeOn(url(), { table, columns }))
      await store.run(Effect.flatMap(SessionStore.create({ n: 0 }), increment))
      const rows = await store.run(send(`SELECT label, big FROM ${table} WHERE yes AND NOT nay`))
      expect(rows).toEqual([{ label: "42", big: "4611686018427387904" }])
    })

    it.each([
      ["throws", "integer", () => JSON.parse("hunter2"), /columns\.extra\.value threw SyntaxError/],
      ["gives no value", "integer not null", () => undefined, /needs a value/],
      ["repeats a unique value", "integer unique", () => 1, /constraint/],
      ...(dialect === "sqlite" ? [] : [["gives too much", "varchar(2)", () => "hunter2", /does not fit its column/]])
    ])("reports no outage when a column's function %s", async (_, type, value, message) => {
      const store = await started(storeOn(url(), { table: unique(), columns: { extra: { type, value } } }))
      const error = await store.failure(Effect.replicateEffect(SessionStore.create({ n: 1 }), 2))
      expect(error).toMatchObject({ _tag: "SessionDataError", message: expect.stringMatching(message) })
      expect(error.message).not.toContain("hunter2")
    })

    it("does not doubt that a database is running when it answers with an error", async () => {
      const table = unique()
      const store = await started(storeOn(url(), { table }))
      await store.run(send(`ALTER TABLE ${table} RENAME COLUMN session_data TO other`))
      expect((await store.failure(SessionStore.create())).message).toMatch(/The database is running, but refused/)
    })

    if (dialect !== "sqlite")
      it("refuses a user id that is too long, until the column is widened", async () => {
        const table = unique()
        const store = await started(storeOn(url(), { table }))
        const long = { _auth_user_id: "u".repeat(256) }
        const base = await store.run(insert({ _auth_user_id: "🙂".repeat(255) }))
        for (const write of [insert(long), replace(base, long)]) {
          expect(await store.failure(write)).toMatchObject({
            _tag: "SessionDataError",
            message: expect.stringMatching(/256 characters, and the user_id column holds 255/)
          })
        }
        await store.run(
          send(`ALTER TABLE ${table} ${dialect === "pg" ? "ALTER user_id TYPE" : "MODIFY user_id"} varchar(300)`)
        )
        await store.run(insert(long))
        expect(await store.run(UserSessions.list(long._auth_user_id))).toHaveLength(1)
      })
  })
}

describe.skipIf(!has.sqlite)("SQLite", () => {
  it.each([
    ["a write-ahead log", {}, "BEGIN IMMEDIATE"],
    ["a rollback journal", { disableWAL: true }, "BEGIN EXCLUSIVE"]
  ])("lets the event loop turn while another connection holds the lock, with %s", async (_, options, begin) => {
    const url = sqliteUrl()
    const store = await started(storeOn(url, {}, options))
    const other = await started(clientAt(url, options))
    const session = await store.run(SessionStore.create({ n: 0 }))
    const usual = await store.run(send("PRAGMA busy_timeout"))
    await other.run(send(begin))
    // The lock is freed from this same thread, so a call that blocked it would have failed first.
    const calls = Promise.all([store.run(increment(session)), store.run(countAt(session.key))])
    await new Promise((done) => setTimeout(done, 50))
    await other.run(send("COMMIT"))
    await calls
    expect(await store.run(countAt(session.key))).toBe(1)
    expect(await store.run(send("PRAGMA busy_timeout"))).toEqual(usual)
  })

  it("says so when the lock is never freed", async () => {
    const url = sqliteUrl()
    const store = await started(storeOn(url, { limits: { timeout: 1 } }))
    await (await started(clientAt(url))).run(send("BEGIN IMMEDIATE"))
    expect((await store.failure(SessionStore.create())).message).toMatch(/held SQLite's lock for too long/)
  })

  it("refuses a read-only client, a file that is no database, and a missing directory", async () => {
    const url = sqliteUrl()
    await started(storeOn(url, {}))
    expect(await refusalOf(storeOn(url, {}, { readonly: true }))).toMatch(/The database is read-only/)
    const notes = join(scratch(), "notes.txt")
    writeFileSync(notes, "These are notes. ".repeat(100))
    expect(await refusalOf(storeAt(`sqlite:${notes}`))).toMatch(/not a sound SQLite database/)
    expect(await refusalOf(storeAt(`sqlite:${scratch()}/missing/app.db`))).toMatch(/cannot open its file/)
  })

  it("says when it is full, and still ends sessions", async () => {
    const store = await started(storeOn(sqliteUrl(), {}))
    const { key } = await store.run(SessionStore.create())
    await store.run(send("PRAGMA max_page_count = 1"))
    const fill = Effect.replicateEffect(SessionStore.create({ text: "x".repeat(1000) }), 50)
    expect((await store.failure(fill)).message).toMatch(/disk is full\. Free some space/)
    await store.run(SessionStore.delete(key))
  })
})

for (const { dialect, name, skip, start } of ownDatabases) {
  describe.skipIf(skip)(name, () => {
    let server
    beforeAll(async () => void (server = await start()))
    afterAll(() => server?.stop())

    it("names a wrong password, database or port, and quotes no password", async () => {
      const messages = [
        await refusalOf(storeAt(server.url.replace(password, `${password}x`))),
        await refusalOf(storeAt(server.url.replace(`:${password}`, ""))),
        await refusalOf(storeAt(`${server.url}x`)),
        await refusalOf(storeAt(server.url.replace(`:${server.port}`, `:${await freePort()}`)))
      ]
      expect(messages).toEqual([
        expect.stringMatching(/refused the user name or the password/),
        expect.stringMatching(/refused the user name or the password/),
        // MySQL does not tell an ordinary user which databases exist.
        expect.stringMatching(dialect === "pg" ? /does not exist, or none was named/ : /database's name/),
        expect.stringMatching(/Nothing listens/)
      ])
      expect(messages.join()).not.toContain(password)
    })

    it.each(["SELECT, UPDATE, DELETE", "SELECT, INSERT, DELETE", "SELECT, INSERT, UPDATE"])(
      "does not start for a user who may only %s",
      async (rights) => {
        const table = unique()
        const user = unique()
        await started(storeAt(server.url, { table }))
        await server.addUser(user, rights, table)
        expect(await refusalOf(storeAt(server.url.replace("app", user), { table }))).toMatch(/lacks a right\. Grant/)
      }
    )

    if (dialect === "pg")
      it("starts on a table with a rule, which cannot take several writes in one statement", async () => {
        const table = unique()
        await started(storeAt(server.url, { table }))
        await server.admin(`CREATE RULE audit AS ON DELETE TO ${table} DO ALSO NOTIFY ended`)
        await (await started(storeAt(server.url, { table }))).run(SessionStore.create())
      })

    it("does not start on a read-only server, where the command can still list", async () => {
      const table = unique()
      await owned({ stop: server.reset })
      await started(storeAt(server.url, { table }))
      await server.demote()
      expect(await refusalOf(storeAt(server.url, { table }))).toMatch(/read-only\. Connect to the primary/)
      const args = ["dist/cli/bin.js", "list", "ann", "--url", server.url, "--table", table]
      const { stdout } = await exec(process.execPath, args, { env: { ...process.env, SESSION_SECRET: secret } })
      expect(JSON.parse(stdout)).toEqual([])
    })

    it("says so when the server's own time limit ends a statement", async () => {
      const table = unique()
      const store = await started(storeOn(server.url, { table }, { maxConnections: 1 }))
      const other = await started(clientAt(server.url))
      const session = await store.run(SessionStore.create({ n: 0 }))
      await store.run(send(dialect === "pg" ? "SET statement_timeout = 200" : "SET max_statement_time = 0.2"))
      const rival = Effect.andThen(
        send(`SELECT 1 FROM ${table} FOR UPDATE`),
        Effect.promise(() => store.failure(increment(session)))
      )
      const { message } = await other.run(Effect.flatMap(SqlClient.SqlClient, (sql) => sql.withTransaction(rival)))
      expect(message).toMatch(/gave up on the statement.*max_statement_time/)
    })

    if (dialect === "pg")
      it.skipIf(!has.pgbouncer)("names what PgBouncer refuses, and works once that is cured", async () => {
        const { url } = await owned(startPgBouncer(server))
        await owned({ stop: server.reset })
        const refusal = await refusalOf(storeAt(`${url}?pgbouncer=true&statement_timeout=9000`))
        expect(refusal).toMatch(/pooler.*refused a setting.*ALTER ROLE/)
        expect(await refusalOf(storeAt(`${url}x`))).toMatch(/does not exist, or none was named/)
        expect(await refusalOf(storeAt(url.replace(password, "x")))).toMatch(/refused the user name or the password/)
        await server.admin("ALTER ROLE app SET statement_timeout = 9000")
        const store = await started(storeAt(`${url}?pgbouncer=true`))
        const counted = Effect.flatMap(Effect.flatMap(SessionStore.create({ n: 0 }), increment), ({ key }) =>
          countAt(key)
        )
        expect(await store.run(Effect.replicateEffect(counted, 8, { concurrency: 8 }))).toEqual(Array(8).fill(1))
      })

    if (dialect === "pg")
      it("loses no save to a serialization failure at REPEATABLE READ", async () => {
        const table = unique()
        await owned({ stop: server.reset })
        await server.admin("ALTER USER app SET default_transaction_isolation = 'repeatable read'")
        const store = await started(storeAt(server.url, { table }))
        const other = await started(clientAt(server.url))
        const session = await store.run(SessionStore.create({ n: 0 }))
        let saving
        // The save takes its snapshot, and then waits for a transaction that changes the row.
        const rival = Effect.gen(function* () {
          yield* send(`UPDATE ${table} SET user_id = NULL`)
          saving = store.succeeds(increment(session))
          const waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted"
          yield* Effect.promise(() => until(async () => (await server.admin(waiting)) === "1"))
        })
        await other.run(Effect.flatMap(SqlClient.SqlClient, (sql) => sql.withTransaction(rival)))
        expect([await saving, await store.run(countAt(session.key))]).toEqual([true, 1])
      })

    if (dialect === "mysql")
      it("loses no logout to a deadlock", async () => {
        const table = unique()
        const store = await started(storeAt(server.url, { table }))
        const other = await started(clientAt(server.url))
        const { key } = await store.run(insert({ _auth_user_id: "ann" }))
        await other.run(send(`CREATE TABLE ${table}_work (n int)`))
        let ending
        // The rival holds the index entry and then wants the row, and the logout the other way round. MariaDB undoes
        // whichever has done less.
        const rival = Effect.gen(function* () {
          yield* send(`INSERT INTO ${table}_work SELECT seq FROM seq_1_to_100`)
          yield* send(`SELECT user_id FROM ${table} FORCE INDEX (user_id) WHERE user_id = 'ann' LOCK IN SHARE MODE`)
          ending = store.succeeds(SessionStore.delete(key))
          const waiting = "SHOW GLOBAL STATUS LIKE 'Innodb_row_lock_current_waits'"
          yield* Effect.promise(() => until(async () => (await server.admin(waiting)).endsWith("\t1")))
          yield* send(`SELECT session_data FROM ${table} FORCE INDEX (PRIMARY) FOR UPDATE`)
        })
        await other.run(Effect.flatMap(SqlClient.SqlClient, (sql) => sql.withTransaction(rival)))
        expect([await ending, await store.run(SessionStore.exists(key))]).toEqual([true, false])
        expect(await server.admin("SHOW GLOBAL STATUS LIKE 'Innodb_deadlocks'")).toMatch(/\t1$/)
      })

    if (dialect === "mysql")
      it("reports no save that autocommit=0 would lose", async () => {
        const table = unique()
        const store = await started(storeOn(server.url, { table }, { maxConnections: 1 }))
        await store.run(send("SET autocommit = 0"))
        expect((await store.failure(SessionStore.create())).message).toMatch(/Set autocommit=1/)
        await store.stop()
        await owned({ stop: () => server.admin("SET GLOBAL autocommit = 1") })
        await server.admin("SET GLOBAL autocommit = 0")
        expect(await refusalOf(storeAt(server.url, { table }))).toMatch(/Set autocommit=1/)
      })
  })
}
