// This library on Effect 4, with both its sessions and its users in PostgreSQL. Each logged-in request fetches its user.
import { PgClient } from "@effect/sql-pg"
import { Effect, Layer, Option, Redacted, Schema } from "effect"
import { Auth, SessionMiddleware } from "effect-session"
import * as SqlStore from "effect-session/SqlStore"
import { SqlClient } from "effect/sql"
import { hashFor, secret, url } from "../../bench/servers/shared.js"
import { serve } from "./serve.js"

const withSql = (f) => Effect.flatMap(SqlClient.SqlClient, f)

const createTable = withSql(
  (sql) => sql`CREATE TABLE IF NOT EXISTS users (id text PRIMARY KEY, name text, email text, hash text)`
)
const insert = (id) =>
  withSql((sql) => sql`INSERT INTO users VALUES (${id}, ${id}, ${`user${id}@example.com`}, ${hashFor(id)}) RETURNING *`)
const find = (id) =>
  Effect.map(
    withSql((sql) => sql`SELECT * FROM users WHERE id = ${id}`),
    Option.fromIterable
  )

const auth = Auth.make({
  backends: [Auth.backend({ name: "users", credentials: Schema.String, authenticate: find, getUser: find })],
  id: (user) => user.id,
  passwordHash: (user) => user.hash
})
const user = Effect.map(auth.requireUser(), ({ name }) => name)
const login = (id) => Effect.flatMap(insert(id), ([user]) => Effect.as(auth.login({ user }), "ok"))

const Database = Layer.provideMerge(Layer.effectDiscard(createTable), PgClient.layer({ url: Redacted.make(url) }))

serve(
  { login, user: () => user },
  { middleware: SessionMiddleware.layerRouter(), services: Layer.provideMerge(SqlStore.layer({ secret }), Database) }
)
