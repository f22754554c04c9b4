// This library on Effect 3.
import { HttpRouter, HttpServer, HttpServerResponse } from "@effect/platform"
import { NodeHttpServer, NodeRuntime } from "@effect/platform-node"
import { Effect, Layer, Logger, LogLevel, Schema } from "effect"
import { createServer } from "node:http"
import * as library from "../../dist/index.js"
import * as StoreUrl from "../../dist/url/StoreUrl.js"
import { handlersOf } from "./handlers.js"
import { ready, secret, store, url } from "./shared.js"

const toText = Effect.map((result) => HttpServerResponse.text(String(result)))
const router = HttpRouter.fromIterable(
  Object.entries(handlersOf({ Effect, Schema }, library)).map(([name, handler]) =>
    HttpRouter.makeRoute("GET", `/${name}/:id`, toText(Effect.flatMap(HttpRouter.params, ({ id }) => handler(id))))
  )
)
const server = Layer.provide(
  HttpServer.serve(library.SessionMiddleware.make()(router)),
  StoreUrl.layer({ url: url ?? `${store}:`, secret })
)

Layer.effectDiscard(HttpServer.addressWith(({ port }) => Effect.sync(() => ready(port)))).pipe(
  Layer.provide(server),
  Layer.provide(NodeHttpServer.layer(() => createServer({ keepAliveTimeout: 0 }), { port: 0, host: "127.0.0.1" })),
  Layer.launch,
  Logger.withMinimumLogLevel(LogLevel.Warning),
  NodeRuntime.runMain
)
