// libSQL and PGlite through `SqlStore`, and the sessions' table beside Drizzle's.
import { describe, Effect, expect, it, Layer, major, ManagedRuntime, SqlClient } from "#test/effect"
import { Session, SessionStore } from "effect-session"
import * as SqlStore from "effect-session/SqlStore"
import * as Testing from "effect-session/Testing"
import { readFileSync, symlinkSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { afterAll, beforeAll } from "vitest"
import { dataAt } from "../../../src/testing/conformance/harness.js"
import { has, scratch, secret, unique } from "../../support/engines.js"
import { databasesFolder } from "../../support/needs.js"
import { exec } from "../../support/servers.js"
import { started } from "../../support/stores.js"

const { LibsqlClient, PgliteClient } = has.databases ? await import(join(databasesFolder, "clients.js")) : {}

const clients = {
  libSQL: () => LibsqlClient.layer({ url: `file:${scratch()}/app.db` }),
  ...(major === 4 && { PGlite: () => PgliteClient.layer({}) })
}

for (const [name, makeClient] of Object.entries(clients)) {
  describe.skipIf(!has.databases)(name, () => {
    // PGlite takes seconds to start, so the cases share one database.
    let runtime, sql
    beforeAll(async () => {
      runtime = ManagedRuntime.make(makeClient())
      sql = await runtime.runPromise(SqlClient.SqlClient)
    })
    afterAll(() => runtime?.dispose())
    const client = Layer.sync(SqlClient.SqlClient, () => sql)

    const layer = Layer.provide(SqlStore.layer({ table: unique() }), client)
    for (const { name, test } of Testing.conformance(layer, { users: true })) it.live(name, () => test)

    it("joins the application's transaction, and rolls back with it", async () => {
      const store = await started(Layer.provide(SqlStore.layer({ secret, table: unique() }), client))
      const session = await store.run(SessionStore.create({ a: 1 }))
      const work = Effect.gen(function* () {
        yield* SessionStore.save(Session.set(session, "a", 2))
        return yield* Effect.fail({ inside: yield* dataAt(session.key) })
      })
      const { inside } = await store.failure(sql.withTransaction(work))
      expect([inside, await store.run(dataAt(session.key))]).toEqual([{ a: 2 }, { a: 1 }])
    })
  })
}

describe.skipIf(!has.databases || major !== 4)("drizzle-kit push", () => {
  const inTheManual = () => /tablesFilter: .*?\]/.exec(readFileSync("docs/sql.md", "utf8"))[0]

  it.each([
    ["drops the sessions' table", () => "", ["users"]],
    ["leaves it, given the manual's filter", inTheManual, ["sessions", "users"]]
  ])("%s", async (_, filter, expected) => {
    const cwd = scratch()
    const url = `file:${cwd}/app.db`
    symlinkSync(join(databasesFolder, "node_modules"), join(cwd, "node_modules"))
    const schema = `import { integer, sqliteTable } from "drizzle-orm/sqlite-core"
      export const users = sqliteTable("users", { id: integer().primaryKey() })`
    writeFileSync(join(cwd, "schema.ts"), schema)
    const config = `{ dialect: "sqlite", schema: "schema.ts", dbCredentials: { url: "${url}" }, ${filter()} }`
    writeFileSync(join(cwd, "drizzle.config.ts"), `export default ${config}`)
    const push = () => exec(process.execPath, ["node_modules/drizzle-kit/bin.cjs", "push"], { cwd })

    await push()
    const app = await started(Layer.provideMerge(SqlStore.layer({ secret }), LibsqlClient.layer({ url })))
    await push()
    const names = (sql) => sql`SELECT name FROM sqlite_master WHERE type = 'table' ORDER BY name`
    const tables = await app.run(Effect.flatMap(SqlClient.SqlClient, names))
    expect(tables.map(({ name }) => name)).toEqual(expected)
  })
})
