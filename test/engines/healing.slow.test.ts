// Connections that go bad are replaced. Time is counted in failed calls, each of which lasts at most one timeout.
import { MysqlClient } from "@effect/sql-mysql2"
import { PgClient } from "@effect/sql-pg"
import { Effect, Layer, major, Option, Redacted, SqlClient } from "#test/effect"
import { Session, SessionStore } from "effect-session"
import * as SqlStore from "effect-session/SqlStore"
import { connect, Socket } from "node:net"
import { afterAll, beforeAll, describe, expect, it } from "vitest"
import { ownDatabases, password } from "../support/databases.js"
import { has, secret, unique, urls } from "../support/engines.js"
import { owned } from "../support/history.js"
import { exec, startMemcached, until } from "../support/servers.js"
import { clientAt } from "../support/sql.js"
import { refusalOf, started, storeAt } from "../support/stores.js"
import { startWire } from "../support/wire.js"

const limits = { timeout: 1 }
const countIn = (session) => Option.getOrThrow(Session.get(session, "n"))
const increment = (session) => SessionStore.save(Session.update(session, "n", ({ value }) => value + 1))
const countAt = (key) => Effect.map(SessionStore.load(key), (found) => countIn(Option.getOrThrow(found)))

/** A store behind a relay, with a session, and with every connection of its pool open. */
const behindWire = async (url, layerAt = (url) => storeAt(url, { limits })) => {
  const wire = await owned(startWire(url))
  const store = await started(layerAt(wire.url))
  await until(() => store.run(Effect.replicateEffect(SessionStore.create(), 12, { concurrency: 12 })))
  return { wire, store, session: await store.run(SessionStore.create({ n: 0 })) }
}

const failuresBefore = async (store, effect) => {
  let failures = 0
  while (failures < 5 && !(await store.succeeds(effect))) failures++
  return failures
}

/** Stops this thread, which then sees nothing of what happens to its sockets. */
const freezeFor = (millis) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, millis)

const healsItself = (url) => {
  it("replaces connections that have gone silent, and closes them", async () => {
    const { session, store, wire } = await behindWire(url())
    const before = wire.accepted()
    wire.silence()
    expect(await failuresBefore(store, countAt(session.key))).toBeLessThanOrEqual(2)
    await until(() => wire.open() <= wire.accepted() - before, "the silent connections to close")
    expect(countIn(await store.run(increment(session)))).toBe(1)
  })

  it("recovers from a time when no connection at all was answered", async () => {
    const { session, store, wire } = await behindWire(url())
    wire.swallow()
    for (let call = 0; call < 2; call++) expect(await store.succeeds(countAt(session.key))).toBe(false)
    wire.restore()
    expect(await failuresBefore(store, countAt(session.key))).toBeLessThanOrEqual(2)
  })

  it("never sends a write again whose reply was lost", async () => {
    const wire = await owned(startWire(url()))
    const store = await started(storeAt(wire.url, { limits }))
    // After one save and a load on the only connection, nothing is left to prepare or look up before the write itself.
    const { key } = await store.run(Effect.flatMap(SessionStore.create({ n: 0 }), increment))
    const loaded = Option.getOrThrow(await store.run(SessionStore.load(key)))
    wire.loseReplies()
    expect((await store.failure(increment(loaded)))._tag).toBe("SessionStoreError")
    await failuresBefore(store, countAt(key))
    await until(() => wire.open() < wire.accepted(), "the old connection to close")
    expect(await store.run(countAt(key))).toBe(2)
  })

  it("repeats a read on a connection that was closed while the process was frozen", async () => {
    const wire = await owned(startWire(url()))
    const store = await started(storeAt(wire.url))
    const { key } = await store.run(SessionStore.create({ n: 7 }))
    wire.goStale()
    expect(await store.run(countAt(key))).toBe(7)
  })

  it("stops, though the server no longer answers a call that is in flight", async () => {
    const { session, store, wire } = await behindWire(url())
    wire.swallow()
    expect(await store.succeeds(increment(session))).toBe(false)
    await store.stop()
    await until(() => wire.open() === 0, "every connection to close")
  })
}

describe.skipIf(!has.memcached)("memcached", () => {
  healsItself(() => urls.memcached)

  it("sends no write on a connection that was closed while the process was frozen", async () => {
    const server = await owned(startMemcached("-o", "idle_timeout=1"))
    const store = await started(storeAt(server.url))
    freezeFor(4000)
    expect(await store.succeeds(SessionStore.create())).toBe(true)
  })

  it("does not start on a server that accepts and never answers", async () => {
    const wire = await owned(startWire(urls.memcached))
    wire.swallow()
    expect(await refusalOf(storeAt(wire.url, { limits }))).toMatch(/did not connect within 1000 ms/)
  })
})

for (const { dialect, name, skip, start } of ownDatabases) {
  describe.skipIf(skip)(name, () => {
    let server
    beforeAll(async () => void (server = await start()))
    afterAll(() => server?.stop())

    healsItself(() => server.url)

    it("sends no write on a connection that was closed while the process was frozen", async () => {
      const closeIdle = (seconds) =>
        server.admin(
          dialect === "pg"
            ? `ALTER USER app SET idle_session_timeout = '${seconds}s'`
            : `SET GLOBAL wait_timeout = ${seconds}`
        )
      await owned({ stop: () => closeIdle(28_800) })
      await closeIdle(1)
      const store = await started(storeAt(server.url))
      freezeFor(2000)
      expect(await store.succeeds(SessionStore.create())).toBe(true)
    })

    const followsFailover = async (layerAt) => {
      await owned({ stop: server.reset })
      const { session, store } = await behindWire(server.url, layerAt)
      await server.demote()
      const refusal = async () => (await store.failure(increment(session))).message
      await until(async () => /read-only\. Connect to the primary/.test(await refusal()))
      await server.promote()
      const saved = await until(() => store.run(increment(session)))
      expect(await store.run(countAt(session.key))).toBe(countIn(saved))
    }

    it("follows a failover that leaves its connections on a read-only server", () => followsFailover())

    it("does not start on a server that accepts and never answers, and nor does the command", async () => {
      const wire = await owned(startWire(server.url))
      wire.swallow()
      const command = exec(process.execPath, ["dist/cli/bin.js", "migrate", "--url", wire.url]).catch((error) => error)
      expect(await refusalOf(storeAt(`${wire.url}?connect_timeout=1`))).toMatch(/did not answer in time/)
      expect(await command).toMatchObject({ code: 1, stderr: expect.stringMatching(/did not answer in time/) })
    })

    it("does not hang at start-up when the application's own client stops answering", async () => {
      const wire = await owned(startWire(server.url))
      const client = await started(clientAt(wire.url))
      const sql = await client.run(SqlClient.SqlClient)
      wire.swallow()
      const store = Layer.provide(SqlStore.layer({ secret, table: unique() }), Layer.succeed(SqlClient.SqlClient, sql))
      expect(await refusalOf(store)).toMatch(/did not answer within 5000 ms/)
      await wire.stop()
    })

    /** A store on a client with the settings that docs/operations.md gives, but with shorter times. */
    const asInTheManual = (url) => {
      const { hostname: host, pathname, port } = new URL(url)
      const impatient = (socket) => socket.setTimeout(1000, () => socket.destroy(new Error("The database is silent")))
      const address = { host, port: Number(port) }
      const options = { ...address, database: pathname.slice(1), username: "app", password: Redacted.make(password) }
      const connecting = () => impatient(connect(address))
      const stream = major === 4 ? connecting : () => impatient(new Socket())
      const client =
        dialect === "mysql"
          ? MysqlClient.layer({ ...options, poolConfig: { stream: connecting, maxIdle: 10 } })
          : PgClient.layer({ ...options, stream, connectionTTL: "2 seconds" })
      return Layer.provide(SqlStore.layer({ secret, table: unique(), limits }), client)
    }

    it("replaces silent connections in the application's own pool, given the manual's settings", async () => {
      const { session, store, wire } = await behindWire(server.url, asInTheManual)
      wire.silence()
      expect(await failuresBefore(store, countAt(session.key))).toBeLessThanOrEqual(2)
    })

    if (dialect !== "mysql" || major === 3) it("follows a failover there too", () => followsFailover(asInTheManual))
  })
}
