// This library on Effect 4.
import { Effect, Layer, Metric, Schema } from "effect"
import * as library from "effect-session"
import * as StoreUrl from "effect-session/StoreUrl"
import { handlersOf } from "../../bench/servers/handlers.js"
import { secret, store, url } from "../../bench/servers/shared.js"
import { serve } from "./serve.js"

const { conflicts, saves } = library.SessionMetrics
const count = (metric) => Effect.runSync(Metric.value(metric)).count

const withSessions = (routes) =>
  routes.pipe(
    Layer.provide(library.SessionMiddleware.layerRouter()),
    Layer.provide(StoreUrl.layer({ url: url ?? `${store}:`, secret }))
  )

serve(handlersOf({ Effect, Schema }, library), store === "none" ? (routes) => routes : withSessions, {
  attempts: () => count(saves) + count(conflicts)
})
