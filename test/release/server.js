// A program written against the first release, which sharing.slow.test.ts runs on each release and on this build.
// A request's body names a store, an action and its argument. The port is the first argument.
import { NodeHttpServer, NodeRuntime } from "@effect/platform-node"
import { Duration, Effect, Layer, ManagedRuntime, Option, Schema } from "effect"
import { Auth, Csrf, CurrentSession, Flash, Session, SessionMiddleware, UserSessions } from "effect-session"
import * as StoreUrl from "effect-session/StoreUrl"
import { createServer } from "node:http"

const { HttpServer, HttpServerRequest, HttpServerResponse } = await import("effect/http").catch(
  () => import("@effect/platform")
)

const Order = Session.field(
  "order",
  Schema.Struct({ at: Schema.Date, cents: Schema.BigInt, gift: Schema.Option(Schema.String), wait: Schema.Duration })
)
const Count = Session.field("count", Schema.Number, { default: () => 0 })
const flash = Flash.make("flash", Schema.String)
const find = Effect.succeedSome
const auth = Auth.make({
  backends: [Auth.backend({ name: "any", credentials: Schema.String, authenticate: find, getUser: find })],
  id: (user) => user,
  passwordHash: (user) => `hash of ${user}`
})

const actions = {
  set: (data) => CurrentSession.merge(data),
  get: (name) => Effect.map(CurrentSession.get(name), Option.getOrNull),
  count: () => CurrentSession.update(Count, (n) => n + 1),
  order: (wait) =>
    CurrentSession.set(Order, {
      at: new Date(5),
      cents: 2n ** 70n,
      gift: Option.some("tea"),
      wait: Duration.millis(wait)
    }),
  describeOrder: () =>
    Effect.map(CurrentSession.get(Order), ({ value: { at, cents, gift, wait } }) => [
      at.getTime(),
      String(cents + 1n),
      Option.getOrNull(gift),
      Duration.toMillis(wait)
    ]),
  login: (user) => auth.login({ user, device: { name: "laptop" } }),
  user: () => Effect.map(auth.getUser, Option.getOrNull),
  logout: () => auth.logout,
  cycleKey: () => CurrentSession.cycleKey,
  token: () => Csrf.token,
  verify: (token) => Csrf.verify(token),
  addFlash: (message) => flash.add(message),
  takeFlash: () => flash.take,
  devices: (user) => Effect.map(UserSessions.list(user), (sessions) => sessions.map(({ device }) => device.name)),
  revokeAll: (user) => UserSessions.revokeAll(user)
}

// A store is opened by the first request that names it, so the test decides which server creates its table.
const runtimes = new Map()
const open = (options) => {
  const name = JSON.stringify(options)
  if (!runtimes.has(name)) runtimes.set(name, ManagedRuntime.make(StoreUrl.layer(options)))
  return Effect.promise(() => runtimes.get(name).runPromise(Effect.context()))
}

const app = Effect.gen(function* () {
  const { action, argument, store } = yield* (yield* HttpServerRequest.HttpServerRequest).json
  const handler = Effect.flatMap(actions[action](argument), (result) => HttpServerResponse.json(result ?? null))
  return yield* Effect.provide(SessionMiddleware.make()(handler), yield* open(store))
})

HttpServer.serve(app).pipe(
  Layer.provide(NodeHttpServer.layer(createServer, { port: Number(process.argv[2]), host: "127.0.0.1" })),
  Layer.launch,
  NodeRuntime.runMain
)
