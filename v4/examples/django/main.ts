// Django and Effect count the same visitor's visits, in Django's own session table.
import { Command, HttpRouter, HttpServer, HttpServerResponse } from "@effect/platform"
import { NodeContext, NodeHttpServer, NodeRuntime } from "@effect/platform-node"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { Effect, Layer, Schema } from "effect"
import { CurrentSession, Session, SessionMiddleware } from "effect-session"
import * as Django from "effect-session/Django"
import { randomBytes } from "node:crypto"
import { mkdirSync } from "node:fs"
import { createServer } from "node:http"
import { join } from "node:path"

const { DATA_DIR = ".data", DJANGO_PORT = "8000", PORT = "3000", PYTHON = "/usr/bin/python3" } = process.env
const secret = randomBytes(48).toString("base64url")
const database = join(DATA_DIR, "django.db")
mkdirSync(DATA_DIR, { recursive: true })

const Visits = Session.field("visits", Schema.Number, { default: () => 0 })

const count = Effect.map(
  CurrentSession.update(Visits, (n) => n + 1),
  (visits) => HttpServerResponse.text(`Effect counts visit ${visits}\n`)
)

const server = HttpServer.serve(HttpRouter.empty.pipe(HttpRouter.get("/", count), SessionMiddleware.make())).pipe(
  Layer.provide(Django.layerDb({ secret })), // all that sharing takes
  Layer.provide(SqliteClient.layer({ filename: database })),
  Layer.provide(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: Number(PORT) }))
)

const manage = (...args: Array<string>): Command.Command =>
  Command.make(PYTHON, join(import.meta.dirname, "app.py"), ...args).pipe(
    Command.env({ SESSION_SECRET: secret, DATABASE: database }),
    Command.stderr("inherit")
  )

Effect.gen(function* () {
  if ((yield* Command.exitCode(manage("migrate"))) !== 0) {
    return yield* Effect.dieMessage("Django did not start. Set PYTHON to an interpreter that has it.")
  }
  yield* Layer.build(server)
  yield* Effect.log(`Reload http://127.0.0.1:${DJANGO_PORT} (Django) and http://127.0.0.1:${PORT} (Effect) in turn.`)
  yield* Command.exitCode(manage("runserver", "--noreload", `127.0.0.1:${DJANGO_PORT}`))
}).pipe(Effect.scoped, Effect.provide(NodeContext.layer), NodeRuntime.runMain)
