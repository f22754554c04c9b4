// A server process for the tests that need more than one. Its options come as JSON in its first argument.
// It runs on the built package, whose "#effect/…" imports give either version Effect 4's spellings.
import { NodeHttpServer, NodeRuntime } from "@effect/platform-node"
import * as HttpRouter from "#effect/http/HttpRouter"
import * as HttpServerResponse from "#effect/http/HttpServerResponse"
import * as Latch from "#effect/Latch"
import { Effect, Layer, Schema } from "effect"
import { Auth, CurrentSession, Session, SessionMiddleware, SessionStore } from "effect-session"
import * as StoreUrl from "effect-session/StoreUrl"
import { createServer } from "node:http"

const { from, paused, port, storeFirst = true, ...options } = JSON.parse(process.argv[2])
const Log = Session.field("log", Schema.Array(Schema.String), { default: () => [] })
const Count = Session.field("count", Schema.Number, { default: () => 0 })
const [authenticate, getUser] = [Effect.succeedSome, Effect.succeedSome]
const backends = [Auth.backend({ name: "any", credentials: Schema.String, authenticate, getUser })]
const auth = Auth.make({ backends, id: (user) => user, maxSessions: 1 })

const gate = Latch.makeUnsafe()
let waiting = 0
// Loads the session, then waits for /release, so that the test decides what overlaps.
const held = Effect.andThen(
  CurrentSession.session,
  Effect.suspend(() => (waiting++, gate.await))
)

const actions = {
  append: (id) => CurrentSession.update(Log, (log) => [...log, id]),
  read: () => Effect.map(CurrentSession.entries, Object.fromEntries),
  logout: () => CurrentSession.flush,
  race: (id) => Effect.all([held, CurrentSession.update(Count, (n) => n + 1), CurrentSession.set(id, true)]),
  login: (user) => Effect.andThen(held, auth.login({ user })),
  loginThenWait: (user) => Effect.andThen(auth.login({ user }), held),
  waiting: () => Effect.sync(() => waiting),
  release: () => Effect.sync(() => (waiting = 0)).pipe(Effect.andThen(gate.release))
}

const handler = Effect.gen(function* () {
  const { action, id } = yield* HttpRouter.params
  return yield* HttpServerResponse.json((yield* actions[action](id)) ?? null)
})
const routes = Layer.provide(HttpRouter.add("GET", "/:action/:id?", handler), SessionMiddleware.layerRouter())

const server = NodeHttpServer.layer(createServer, { port, host: "127.0.0.1" })
const to = StoreUrl.layer(options)
const store = from ? SessionStore.layerMove({ from: StoreUrl.layer(from), to, paused }) : to

// The layer that is provided last starts first, and stops last.
HttpRouter.serve(routes, { disableLogger: true }).pipe(
  Layer.provide(storeFirst ? server : store),
  Layer.provide(storeFirst ? store : server),
  Layer.launch,
  NodeRuntime.runMain
)

// Tells a test that the signal has been heard, once the shutdown has had its turn to begin.
process.on("SIGTERM", () => setTimeout(() => console.log("stopping"), 50))
