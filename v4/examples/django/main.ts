// Django and Effect count the same visitor's visits, in Django's own session table.
import { NodeHttpServer, NodeRuntime, NodeServices } from "@effect/platform-node"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { Effect, Layer, Schema } from "effect"
import { CurrentSession, Session, SessionMiddleware } from "effect-session"
import * as Django from "effect-session/Django"
import { HttpRouter, HttpServerResponse } from "effect/http"
import { ChildProcess, ChildProcessSpawner } from "effect/process"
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

const Routes = HttpRouter.add("GET", "/", count).pipe(Layer.provide(SessionMiddleware.layerRouter()))

const Server = HttpRouter.serve(Routes, { disableLogger: true, disableListenLog: true }).pipe(
  Layer.provide(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: Number(PORT) })),
  Layer.provide(Django.layerDb({ secret })), // all that sharing takes
  Layer.provide(SqliteClient.layer({ filename: database }))
)

/** Runs one of Django's management commands, and gives its exit code. */
const manage = Effect.fnUntraced(function* (...args: Array<string>) {
  const spawner = yield* ChildProcessSpawner.ChildProcessSpawner
  return yield* spawner.exitCode(
    ChildProcess.make(PYTHON, [join(import.meta.dirname, "app.py"), ...args], {
      env: { SESSION_SECRET: secret, DATABASE: database },
      extendEnv: true,
      stdout: "ignore",
      stderr: "inherit"
    })
  )
})

Effect.gen(function* () {
  if ((yield* manage("migrate")) !== 0) {
    return yield* Effect.die(new Error("Django did not start. Set PYTHON to an interpreter that has it."))
  }
  yield* Layer.build(Server)
  yield* Effect.log(`Reload http://127.0.0.1:${DJANGO_PORT} (Django) and http://127.0.0.1:${PORT} (Effect) in turn.`)
  yield* manage("runserver", "--noreload", `127.0.0.1:${DJANGO_PORT}`)
}).pipe(Effect.scoped, Effect.provide(NodeServices.layer), NodeRuntime.runMain)
