// Serves routes on Effect 4. The servers on it are here, and not under bench/, so that they find its packages.
import { NodeHttpServer, NodeRuntime } from "@effect/platform-node"
import { Effect, Layer, References } from "effect"
import { HttpRouter, HttpServer, HttpServerResponse } from "effect/http"
import { createServer } from "node:http"
import { ready } from "../../bench/servers/shared.js"

const toResponse = (result) =>
  HttpServerResponse.isHttpServerResponse(result) ? result : HttpServerResponse.text(String(result))

/** `wrap` takes the routes' Layer, and provides what they need. */
export const serve = (handlers, wrap, answers) => {
  const routes = Object.entries(handlers).map(([name, handler]) => {
    const handled = Effect.flatMap(HttpRouter.params, ({ id }) => handler(id))
    return HttpRouter.add("GET", `/${name}/:id`, Effect.map(handled, toResponse))
  })
  const announce = Effect.map(HttpServer.HttpServer, ({ address }) => ready(address.port, answers))
  Layer.effectDiscard(announce).pipe(
    Layer.provide(HttpRouter.serve(wrap(Layer.mergeAll(...routes)), { disableLogger: true, disableListenLog: true })),
    Layer.provide(NodeHttpServer.layer(() => createServer({ keepAliveTimeout: 0 }), { port: 0, host: "127.0.0.1" })),
    Layer.launch,
    Effect.provideService(References.MinimumLogLevel, "Warn"),
    NodeRuntime.runMain
  )
}
