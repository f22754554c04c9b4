// This library on Effect 3: today's build, or release 1 if it is given where that is unpacked.
import { HttpRouter, HttpServer, HttpServerResponse } from "@effect/platform"
import { NodeHttpServer, NodeRuntime } from "@effect/platform-node"
import { Effect, Layer, Logger, LogLevel, Schema } from "effect"
import { createServer } from "node:http"
import { handlersOf } from "./handlers.js"
import { ready, release1, secret, store, url } from "./shared.js"

const library = await import(release1 ? `${release1}/dist/index.js` : "../../dist/index.js")
const StoreUrl = await import(release1 ? `${release1}/dist/cli/StoreUrl.js` : "../../dist/url/StoreUrl.js")

const toText = Effect.map((result) => HttpServerResponse.text(String(result)))
const router = HttpRouter.fromIterable(
  Object.entries(handlersOf({ Effect, Schema }, library)).map(([name, handler]) =>
    HttpRouter.makeRoute("GET", `/${name}/:id`, toText(Effect.flatMap(HttpRouter.params, ({ id }) => handler(id))))
  )
)
const server =
  store === "none"
    ? HttpServer.serve(router)
    : Layer.provide(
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
