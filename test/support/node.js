// A server process for the tests that need more than one. Its options come as JSON in its first argument.
import { HttpRouter, HttpServer, HttpServerResponse } from "@effect/platform"
import { NodeHttpServer, NodeRuntime } from "@effect/platform-node"
import { Effect, Layer, Logger, LogLevel, Schema } from "effect"
import { Auth, CurrentSession, Session, SessionMiddleware } from "effect-session"
import * as StoreUrl from "effect-session/StoreUrl"
import { createServer } from "node:http"

const { port, ...options } = JSON.parse(process.argv[2])
const Log = Session.field("log", Schema.Array(Schema.String), { default: () => [] })
const Count = Session.field("count", Schema.Number, { default: () => 0 })
const [authenticate, getUser] = [Effect.succeedSome, Effect.succeedSome]
const backends = [Auth.backend({ name: "any", credentials: Schema.String, authenticate, getUser })]
const auth = Auth.make({ backends, id: (user) => user, maxSessions: 1 })

const gate = Effect.unsafeMakeLatch()
let waiting = 0
// Loads the session, then waits for /release, so that the test decides what overlaps.
const held = Effect.zipRight(
  CurrentSession.session,
  Effect.suspend(() => (waiting++, gate.await))
)

const actions = {
  append: (id) => CurrentSession.update(Log, (log) => [...log, id]),
  read: () => Effect.map(CurrentSession.entries, Object.fromEntries),
  logout: () => CurrentSession.flush,
  race: (id) => Effect.all([held, CurrentSession.update(Count, (n) => n + 1), CurrentSession.set(id, true)]),
  login: (user) => Effect.zipRight(held, auth.login({ user })),
  waiting: () => Effect.sync(() => waiting),
  release: () => Effect.sync(() => (waiting = 0)).pipe(Effect.zipRight(gate.release))
}

HttpRouter.empty.pipe(
  HttpRouter.get(
    "/:action/:id?",
    Effect.flatMap(HttpRouter.params, ({ action, id }) =>
      Effect.map(actions[action](id), (result) => HttpServerResponse.unsafeJson(result ?? null))
    )
  ),
  SessionMiddleware.make(),
  HttpServer.serve(),
  Layer.provide(NodeHttpServer.layer(createServer, { port, host: "127.0.0.1" })),
  Layer.provide(StoreUrl.layer(options)),
  Layer.launch,
  Logger.withMinimumLogLevel(LogLevel.None),
  NodeRuntime.runMain
)
