// The counter of docs/effect3.md: `npm run example:v3`. The example site is on Effect 4, in v4/examples/site.
// Its sessions are in files, because Effect 3's SQLite driver takes a compiler or GitHub to install.
import { HttpRouter, HttpServer, HttpServerResponse } from "@effect/platform"
import { NodeHttpServer, NodeRuntime } from "@effect/platform-node"
import { Effect, Layer, Schema } from "effect"
import { CurrentSession, Session, SessionMiddleware } from "effect-session"
import * as FileStore from "effect-session/FileStore"
import { randomBytes } from "node:crypto"
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { createServer } from "node:http"
import { join } from "node:path"

// The sessions and a development secret live in a folder that git ignores.
const directory = process.env["DATA_DIR"] ?? ".data"
const secretFile = join(directory, "secret")
const sessionsDirectory = join(directory, "sessions")
mkdirSync(sessionsDirectory, { recursive: true })
if (!existsSync(secretFile)) writeFileSync(secretFile, randomBytes(48).toString("base64url"), { mode: 0o600 })

const Visits = Session.field("visits", Schema.Number, { default: () => 0 })

const home = Effect.gen(function* () {
  const visits = yield* CurrentSession.update(Visits, (n) => n + 1)
  return HttpServerResponse.text(`visit ${visits}`)
})

const app = HttpRouter.empty.pipe(HttpRouter.get("/", home), SessionMiddleware.make())

const Sessions = FileStore.layer({
  directory: sessionsDirectory,
  secret: readFileSync(secretFile, "utf8"),
  // Safari drops a Secure cookie on http://localhost. Leave this out in production.
  cookie: { secure: false }
})

HttpServer.serve(app).pipe(
  HttpServer.withLogAddress,
  Layer.provide(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: Number(process.env["PORT"] ?? 3000) })),
  Layer.provide(Sessions),
  Layer.launch,
  NodeRuntime.runMain
)
