// Every place for the middleware on Effect 3. Each takes a handler, and gives a layer that serves it at "/".
import {
  HttpApi,
  HttpApiBuilder,
  HttpApiEndpoint,
  HttpApiGroup,
  HttpLayerRouter,
  HttpRouter,
  HttpServer,
  HttpServerResponse
} from "@effect/platform"
import { Effect, Layer } from "effect"
import { SessionApi, SessionMiddleware } from "effect-session"

const sessions = SessionMiddleware.make()
const routed = (handler) => HttpRouter.get(HttpRouter.empty, "/", handler)
const api = HttpApi.make("api").add(
  HttpApiGroup.make("g").add(HttpApiEndpoint.get("e", "/")).middleware(SessionApi.Sessions)
)

export const placements = {
  "around an app": (handler) => HttpServer.serve(sessions(Effect.interruptible(handler))),
  "around a router": (handler) => HttpServer.serve(sessions(routed(handler))),
  "on each route": (handler) => HttpServer.serve(HttpRouter.use(routed(handler), sessions)),
  "twice over": (handler) => HttpServer.serve(sessions(routed(handler)), sessions),
  "as the argument of serve": (handler) => HttpServer.serve(routed(handler), sessions),
  "in HttpLayerRouter": (handler) =>
    HttpLayerRouter.serve(Layer.provide(HttpLayerRouter.add("GET", "/", handler), SessionMiddleware.layerRouter()), {
      disableListenLog: true
    }),
  "in HttpApi": (handler) =>
    HttpApiBuilder.serve().pipe(
      Layer.provide(HttpApiBuilder.api(api)),
      Layer.provide(
        HttpApiBuilder.group(api, "g", (handlers) =>
          handlers.handle("e", () => Effect.catchIf(handler, HttpServerResponse.isServerResponse, Effect.die))
        )
      ),
      Layer.provide(SessionApi.layer())
    )
}
