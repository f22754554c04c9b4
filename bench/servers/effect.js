import { HttpRouter, HttpServer, HttpServerResponse } from "@effect/platform"
import { NodeHttpServer, NodeRuntime } from "@effect/platform-node"
import { Effect, Layer, Logger, LogLevel, Schema } from "effect"
import { createServer } from "node:http"
import * as StoreUrl from "../../dist/url/StoreUrl.js"
import { CurrentSession, Session, SessionMetrics, SessionMiddleware } from "../../dist/index.js"
import { hold, ready, sample, secret, store, url } from "./shared.js"

const { Array: List, Number: Num, String: Str, Struct } = Schema
const User = Session.field("user", Struct({ id: Num, name: Str, email: Str, locale: Str, roles: List(Str) }))
const Count = Session.field("count", Num, { default: () => 0 })

const increment = CurrentSession.update(Count, (n) => n + 1)
const withId = (f) => Effect.flatMap(HttpRouter.params, ({ id }) => f(id))
const routes = {
  ignore: Effect.succeed("ok"),
  read: Effect.map(CurrentSession.get(User), (user) => user.value.id),
  write: increment,
  seed: withId((id) => Effect.as(CurrentSession.merge(sample(Number(id))), "ok")),
  race: withId((id) =>
    Effect.all([CurrentSession.keys, Effect.promise(hold), CurrentSession.set(`name${id}`, true), increment])
  ),
  dump: Effect.map(CurrentSession.entries, (entries) =>
    JSON.stringify({
      count: Object.fromEntries(entries).count,
      names: entries.filter(([name]) => name.startsWith("name")).length
    })
  ),
  logout: Effect.as(CurrentSession.flush, "ok")
}

const router = HttpRouter.fromIterable(
  Object.entries(routes).map(([name, route]) =>
    HttpRouter.makeRoute(
      "GET",
      `/${name}/:id`,
      Effect.map(route, (result) => HttpServerResponse.text(String(result)))
    )
  )
)
const server =
  store === "none"
    ? HttpServer.serve(router)
    : Layer.provide(
        HttpServer.serve(SessionMiddleware.make()(router)),
        StoreUrl.layer({ url: url ?? `${store}:`, secret })
      )

const attempts = () => SessionMetrics.saves.unsafeValue([]).count + SessionMetrics.conflicts.unsafeValue([]).count

Layer.effectDiscard(HttpServer.addressWith(({ port }) => Effect.sync(() => ready(port, { attempts })))).pipe(
  Layer.provide(server),
  Layer.provide(NodeHttpServer.layer(() => createServer({ keepAliveTimeout: 0 }), { port: 0, host: "127.0.0.1" })),
  Layer.launch,
  Logger.withMinimumLogLevel(LogLevel.Warning),
  NodeRuntime.runMain
)
