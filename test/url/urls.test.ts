// Every part of a store's URL is honoured or refused. Redis's URLs are with its other tests.
import { Effect, SqlClient } from "#test/effect"
import { SessionStore } from "effect-session"
import * as fs from "node:fs"
import { join } from "node:path"
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest"
import { run } from "../cli/process.js"
import { makeCertificate, ownDatabases, password } from "../support/databases.js"
import { has, scratch, secret, sqliteUrl, unique, urls } from "../support/engines.js"
import { clientAt } from "../support/sql.js"
import { refusalOf, started, storeAt } from "../support/stores.js"

const works = async (url, options) => {
  const store = await started(storeAt(url, options))
  const { key } = await store.run(SessionStore.create())
  expect(await store.run(SessionStore.exists(key))).toBe(true)
  return store
}

// Nothing listens on port 1 of this machine, and each is refused before any connection is tried.
it.each([
  ["postgres://app:hunter2@127.0.0.1:1/db?sslmdoe=require", /parameter "sslmdoe", which cannot be honoured/],
  ["postgres://app:hunter2@127.0.0.1:1/db?sslmode=yes", /value for sslmode that is not disable/],
  ["postgres://app:hunter2@127.0.0.1:1/db?schema=shop", /`table` option, as schema\.sessions/],
  ["postgres://app:hunter2@127.0.0.1:1/db?target_session_attrs=standby", /sessions need the primary/],
  ["postgres://app:hunter2@127.0.0.1:1/db?channel_binding=require", /sslmode=verify-full/],
  ["postgres://app:hunter2@127.0.0.1:1/db?sslrootcert=missing.pem", /sslrootcert that cannot be read \(ENOENT\)/],
  ["postgres://app:hunter2@127.0.0.1:1/db?sslmode=prefer&ssl=true", /two different values for TLS/],
  ["postgres://app:hunter2@127.0.0.1:1/db?sslmode=no-verify&ssl=true", /two different values for TLS/],
  ["postgres://app:hunter2@127.0.0.1:1/db?sslmode=require&sslmode=disable", /two different values for sslmode/],
  ["postgres://app:hunter2@127.0.0.1:1/db?sslmode=no-verify&sslrootcert=LICENSE", /names an authority.*not be checked/],
  ["postgres://app:hunter2@127.0.0.1:1/db?sslmode=prefer&sslrootcert=system", /names an authority.*not be checked/],
  ["postgres://app:hunter2@127.0.0.1:1/db?sslmode=disable&sslcert=LICENSE", /client certificate.*not require TLS/],
  ["postgres://app:hunter2@127.0.0.1:1/db?password=hunter2&password=x", /two different values for password/],
  [
    "postgres://app:hunter2@127.0.0.1:1/db?connection_limit=1&pool_max_conns=2",
    /two different values for connection_l/
  ],
  ["postgres://app:hunter2@127.0.0.1:1/db?schema=public&search_path=shop", /`table` option, as schema\.sessions/],
  ["postgres://app:hunter2@127.0.0.1:1,127.0.0.1:2/db", /with one host/],
  ["postgres://app:hun#hunter2@127.0.0.1:1/db", /percent-encode/],
  ["postgres://127.0.0.1:1/hunter2@127.0.0.1:1/db", /percent-encode/],
  ["mysql://127.0.0.1:1?hunter2@127.0.0.1:1/db", /percent-encode/],
  ["mysql://app:hunter2@127.0.0.1:1/db?ssl-mode=SOMETIMES", /value for ssl-mode/],
  ["mysql://app:hunter2@127.0.0.1:1/db?ssl-mode=VERIFY_IDENTITY", /cannot do for an IP address/],
  ["mysql://app:hunter2@127.0.0.1:1/db?ssl-mode=VERIFY_CA", /cannot do for an IP address.*ssl-ca/],
  ["mysql://app:hunter2@localhost:1/db?ssl-mode=PREFERRED&ssl=true", /two different values for TLS/],
  ["mysql://app:hunter2@localhost:1/db?ssl-mode=REQUIRED&sslaccept=strict", /two different values for TLS/],
  ["mysql://app:hunter2@localhost:1/db?useSSL=false&requireSSL=true", /two different values for ssl/],
  ["mysql://app:hunter2@localhost:1/db?ssl-mode=PREFERRED&ssl-ca=LICENSE", /names an authority.*not be checked/],
  ["mysql://app:hunter2@localhost:1/db?connect_timeout=1&connectTimeout=5000", /two different values for the time/],
  ["mysql://app:hunter2@127.0.0.1:1/db?rowsAsArray=true", /parameter "rowsAsArray"/],
  ["mysql://app:hunter2@127.0.0.1:1/db?autocommit=0", /saves would be lost/],
  ["mysql://app:hunter2@127.0.0.1:1/db?charset=klingon", /Unknown charset/],
  ["mysql://app:hunter2@127.0.0.1:99999/db", /must look like/],
  ["memcached://app:hunter2@127.0.0.1:1", /cannot log in to memcached/],
  ["django+memcached://app:hunter2@127.0.0.1:1", /cannot log in to memcached/],
  ["memcached://127.0.0.1:1?password=hunter2", /no path or parameters/],
  ["memcached://unix:/run/memcached.sock", /Unix socket/],
  ["django+memcached://127.0.0.1:1;127.0.0.1:2", /several memcached servers/],
  ["sqlite:app.db?mode=ro", /takes no parameters/],
  ["django+sqlite:///no-such.sqlite3", /For a relative one, write sqlite:no-such\.sqlite3/],
  ["file:sessions?mode=0600", /takes no parameters/],
  ["memory:?capacity=5", /must be just "memory:"/],
  ["cookie://example.com", /must be just "cookie:"/]
])("refuses %s", async (url, message) => {
  const refusal = await refusalOf(storeAt(url))
  expect(refusal).toMatch(message)
  expect(refusal).not.toContain("hunter2")
})

it("decodes a path, unless it exists as it is written", async () => {
  const parent = scratch()
  for (const [name, spelled] of [
    ["my sessions", "my%20sessions"],
    ["100%25?", "100%25?"]
  ]) {
    fs.mkdirSync(join(parent, name))
    await works(`file://${parent}/${spelled}`)
    expect(fs.readdirSync(join(parent, name))).toHaveLength(1)
  }
  await works(`file://localhost${parent}`)
})

it.skipIf(!has.sqlite)("opens SQLite by Django's spellings", async () => {
  const directory = scratch()
  await works(`sqlite:///${directory}/my%20site.db`)
  expect(fs.readdirSync(directory)).toContain("my site.db")
  await works("sqlite://:memory:")
})

it.skipIf(!has.sqlite)("gives a new SQLite file a write-ahead log, and leaves another's journal as it is", async () => {
  const pragma = async (url, text) => {
    const client = await started(clientAt(url, { disableWAL: true }))
    const [row] = await client.run(Effect.flatMap(SqlClient.SqlClient, (sql) => sql.unsafe(`PRAGMA ${text}`)))
    await client.stop()
    return row.journal_mode
  }
  const url = sqliteUrl()
  await (await works(url, { table: "sessions" })).stop()
  expect(await pragma(url, "journal_mode")).toBe("wal")
  expect(await pragma(url, "journal_mode = delete")).toBe("delete")
  await (await works(`django+${url}`, { table: "sessions" })).stop()
  const { stderr } = await run(["inspect", "k".repeat(32), "--url", url], { SESSION_SECRET: secret })
  expect([stderr, await pragma(url, "journal_mode")]).toEqual([expect.stringMatching(/No live session/), "delete"])
})

it.skipIf(!has.memcached)("opens memcached by Django's spellings", async () => {
  await works(urls.memcached.replace("memcached", "pymemcache"))
})

for (const { dialect, name, skip, start } of ownDatabases) {
  const pg = dialect === "pg"

  describe.skipIf(skip)(`${name} with no TLS`, () => {
    const url = () => (pg ? urls.postgres : urls.mysql)

    it("is refused when the URL requires TLS, and used when it only prefers it", async () => {
      const required = await refusalOf(storeAt(`${url()}?${pg ? "sslmode=require" : "ssl-mode=REQUIRED"}`))
      expect(required).toMatch(/TLS was asked for, and the server offers none/)
      await works(`${url()}?${pg ? "sslmode=prefer" : "ssl-mode=PREFERRED"}`)
    })

    it.each(["shop#2", "a/b?c", "100% é&x=y"])("connects to a database named %s", async (suffix) => {
      const name = unique() + suffix
      const admin = await started(clientAt(url()))
      await admin.run(Effect.flatMap(SqlClient.SqlClient, (sql) => sql`CREATE DATABASE ${sql(name)}`.unprepared))
      await works(url().replace(/\w+$/, encodeURIComponent(name)))
    })

    it("takes the longest time to connect that a URL can give", async () => {
      await works(`${url()}?connect_timeout=999999999`)
    })

    it("logs a parameter that only tunes some other client", async () => {
      const { logs } = await works(`${url().replace(/^\w+/, pg ? "postgis" : "mysql2")}?conn_max_age=600`)
      expect(logs).toEqual([expect.stringMatching(/no effect here: conn_max_age/)])
    })
  })

  describe.skipIf(skip || !has.openssl)(`${name} with TLS`, () => {
    let server, ours, other
    beforeAll(async () => {
      ours = await makeCertificate()
      other = await makeCertificate()
      server = await start(ours)
    })
    afterAll(() => server?.stop())

    const at = (host, query) =>
      `${server.url.replace("127.0.0.1", host)}?${query.replace("OURS", ours.cert).replace("OTHER", other.cert)}`

    const accepted = pg
      ? [
          ["127.0.0.1", "sslmode=prefer"],
          ["127.0.0.1", "sslmode=no-verify"],
          ["127.0.0.1", "sslmode=require&uselibpqcompat=true"],
          ["127.0.0.1", "sslmode=verify-ca&sslrootcert=OURS"],
          ["localhost", "sslmode=verify-full&ssl=true&sslrootcert=OURS"],
          ["localhost", "sslmode=verify-full&sslrootcert=OURS&channel_binding=require"]
        ]
      : [
          ["127.0.0.1", "ssl-mode=PREFERRED"],
          ["127.0.0.1", "ssl-mode=REQUIRED"],
          ["127.0.0.1", "sslaccept=accept_invalid_certs"],
          ["127.0.0.1", 'ssl={"rejectUnauthorized":false}'],
          ["127.0.0.1", "ssl-mode=VERIFY_CA&ssl-ca=OURS"],
          ["localhost", "ssl-mode=VERIFY_IDENTITY&ssl-ca=OURS"]
        ]
    it.each(accepted)("encrypts to %s with %s", async (host, query) => {
      if (pg) {
        await works(at(host, query))
        const ssl = "SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE usename = 'app'"
        expect(await server.admin(ssl)).toBe("t")
      } else {
        await server.admin("ALTER USER app@localhost REQUIRE SSL")
        onTestFinished(() => server.admin("ALTER USER app@localhost REQUIRE NONE"))
        await works(at(host, query))
      }
    })

    const refused = pg
      ? [
          ["localhost", "sslmode=require"],
          ["localhost", "ssl=true"],
          ["localhost", "sslrootcert=system"],
          ["localhost", "sslrootcert=system&sslmode=require&uselibpqcompat=true"],
          ["localhost", "sslmode=verify-ca&sslrootcert=OTHER"],
          ["127.0.0.1", "sslmode=verify-full&sslrootcert=OURS"]
        ]
      : [
          ["localhost", "sslaccept=strict"],
          ["localhost", "ssl=true"],
          ["localhost", "ssl-mode=VERIFY_CA"],
          ["localhost", "ssl-mode=REQUIRED&ssl-ca=OTHER"]
        ]
    it.each(refused)("does not trust the certificate of %s with %s", async (host, query) => {
      expect(await refusalOf(storeAt(at(host, query)))).toMatch(/certificate was not accepted.*sslrootcert/)
    })

    it("checks the name on a publicly trusted certificate, even when asked only for its authority", async () => {
      // The certificate is for localhost, and this host is the same machine under another name.
      const url = at(pg ? "127.0.0.1" : "127.1", pg ? "sslmode=verify-ca" : "ssl-mode=VERIFY_CA")
      const migrate = (url) => run(["migrate", "--url", url, "--table", unique()], { NODE_EXTRA_CA_CERTS: ours.cert })
      const [elsewhere, here] = await Promise.all([migrate(url), migrate(url.replace(/@[\d.]+/, "@localhost"))])
      expect([elsewhere.stderr, here.code]).toEqual([expect.stringMatching(/certificate was not accepted/), 0])
    })

    it("connects through a Unix socket, named as a host or as a parameter", async () => {
      const { pathname } = new URL(server.url)
      const start = `${pg ? "postgres" : "mysql"}://app:${password}@`
      await works(`${start}${encodeURIComponent(server.socket)}:${server.port}${pathname}`)
      await works(`${start}${pathname}?${pg ? "host" : "unix_socket"}=${server.socket}&port=${server.port}`)
    })

    it("takes a password with any characters, in the URL or as a parameter", async () => {
      const user = unique()
      const table = unique()
      const odd = "p@:/?#% &=+é"
      await works(server.url, { table })
      await server.addUser(user, "SELECT, INSERT, UPDATE, DELETE", table)
      await server.admin(
        ...(pg
          ? [`ALTER USER ${user} PASSWORD '${odd}'`]
          : ["SET NAMES utf8mb4", `ALTER USER ${user}@localhost IDENTIFIED BY '${odd}'`])
      )
      const as = (login) => server.url.replace(`app:${password}@`, login)
      await works(as(`${user}:${encodeURIComponent(odd)}@`), { table })
      await works(`${as("")}?${new URLSearchParams({ user, password: odd })}`, { table })
    })

    if (pg)
      it("passes on the server's settings and the application's name", async () => {
        await server.admin("CREATE SCHEMA shop AUTHORIZATION app")
        const query = "options=-c%20search_path%3Dshop&application_name=till&statement_timeout=9000&pgbouncer=true"
        await works(at("127.0.0.1", query), { table: "sessions" })
        expect(await server.admin("SELECT count(*) FROM shop.sessions")).toBe("1")
        expect(
          await server.admin("SELECT DISTINCT usename FROM pg_stat_activity WHERE application_name = 'till'")
        ).toBe("app")
      })

    if (pg)
      it("takes what the URL leaves out from libpq's variables", async () => {
        onTestFinished(() => void vi.unstubAllEnvs())
        vi.stubEnv("PGPASSWORD", password)
        await works(server.url.replace(`:${password}`, ""))
        vi.stubEnv("PGSSLMODE", "verify-full")
        expect(await refusalOf(storeAt(server.url))).toMatch(/certificate was not accepted/)
      })
  })
}
