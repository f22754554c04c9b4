// Serves routes on Effect 4. The servers on it are here, and not under bench/, so that they find its packages.
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Effect, Layer, References } from "effect"
import { HttpRouter, HttpServer, HttpServerResponse } from "effect/http"
import { createServer } from "node:http"
import { ready } from "../../bench/servers/shared.js"

const toResponse = (result) =>
  HttpServerResponse.isHttpServerResponse(result) ? result : HttpServerResponse.text(String(result))

/** Serves each handler as a route. `answers` are for the driver's questions, besides those that every server knows. */
export const serve = (handlers, { answers, middleware = Layer.empty, services = Layer.empty } = {}) => {
  const routes = Object.entries(handlers).map(([name, handler]) => {
    const handled = Effect.flatMap(HttpRouter.params, ({ id }) => handler(id))
    return HttpRouter.add("GET", `/${name}/:id`, Effect.map(handled, toResponse))
  })
  const app = Layer.provide(Layer.mergeAll(...routes), middleware)
  const announce = Effect.map(HttpServer.HttpServer, ({ address }) => ready(address.port, answers))
  Layer.effectDiscard(announce).pipe(
    Layer.provide(HttpRouter.serve(app, { disableLogger: true, disableListenLog: true })),
    Layer.provide(services),
    Layer.provide(NodeHttpServer.layer(() => createServer({ keepAliveTimeout: 0 }), { port: 0, host: "127.0.0.1" })),
    Layer.launch,
    Effect.provideService(References.MinimumLogLevel, "Warn"),
    NodeRuntime.runMain
  )
}
