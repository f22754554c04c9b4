// Every place for the middleware on Effect 4. Each takes a handler, and gives a layer that serves it at "/".
import { Effect, Layer } from "effect"
import { HttpRouter, HttpServer, HttpServerResponse } from "effect/http"
import { HttpApi, HttpApiBuilder, HttpApiEndpoint, HttpApiGroup } from "effect/http-api"
import { SessionApi, SessionMiddleware } from "effect-session"

const sessions = SessionMiddleware.make()
const routed = (handler) => HttpRouter.add("GET", "/", handler)
const serve = (routes, middleware) => HttpRouter.serve(routes, { disableListenLog: true, middleware })
const api = HttpApi.make("api").add(
  HttpApiGroup.make("g").add(HttpApiEndpoint.get("e", "/")).middleware(SessionApi.Sessions)
)

export const placements = {
  "around an app": (handler) => HttpServer.serve(sessions(Effect.interruptible(handler))),
  "around a router": (handler) =>
    Layer.unwrap(Effect.map(HttpRouter.toHttpEffect(routed(handler)), (app) => HttpServer.serve(sessions(app)))),
  "as global middleware": (handler) =>
    serve(Layer.merge(routed(handler), HttpRouter.middleware(sessions, { global: true }))),
  "twice over": (handler) => serve(Layer.provide(routed(handler), SessionMiddleware.layerRouter()), sessions),
  "as the argument of serve": (handler) => serve(routed(handler), sessions),
  "as a Layer for routes": (handler) => serve(Layer.provide(routed(handler), SessionMiddleware.layerRouter())),
  "in HttpApi": (handler) => {
    const handlers = HttpApiBuilder.group(api, "g", (handlers) =>
      handlers.handle("e", () => Effect.catchIf(handler, HttpServerResponse.isHttpServerResponse, Effect.die))
    )
    return serve(HttpApiBuilder.layer(api).pipe(Layer.provide(handlers), Layer.provide(SessionApi.layer())))
  }
}
