// The README's counter on Effect 4, with its sessions in SQLite. From the repository's root: `npm run example:v4`.
import { NodeHttpServer, NodeRuntime } from "@effect/platform-node"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { Effect, Layer, Schema } from "effect"
import { CurrentSession, Session, SessionMiddleware } from "effect-session"
import * as SqlStore from "effect-session/SqlStore"
import { HttpRouter, HttpServerResponse } from "effect/http"
import { randomBytes } from "node:crypto"
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { createServer } from "node:http"
import { join } from "node:path"

// The database and a development secret live in a folder that git ignores.
const directory = process.env["DATA_DIR"] ?? ".data"
const secretFile = join(directory, "secret")
mkdirSync(directory, { recursive: true })
if (!existsSync(secretFile)) writeFileSync(secretFile, randomBytes(48).toString("base64url"), { mode: 0o600 })

const Visits = Session.field("visits", Schema.Number, { default: () => 0 })

const home = Effect.gen(function* () {
  const visits = yield* CurrentSession.update(Visits, (n) => n + 1)
  return HttpServerResponse.text(`visit ${visits}`)
})

const Routes = HttpRouter.add("GET", "/", home).pipe(Layer.provide(SessionMiddleware.layerRouter()))

const Sessions = SqlStore.layer({
  secret: readFileSync(secretFile, "utf8"),
  // Safari drops a Secure cookie on http://localhost. Leave this out in production.
  cookie: { secure: false }
}).pipe(Layer.provide(SqliteClient.layer({ filename: join(directory, "sessions.db") })))

HttpRouter.serve(Routes).pipe(
  Layer.provide(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: Number(process.env["PORT"] ?? 3000) })),
  Layer.provide(Sessions),
  Layer.launch,
  NodeRuntime.runMain
)
