// This library on Effect 4.
import { Effect, Metric, Schema } from "effect"
import * as library from "effect-session"
import * as StoreUrl from "effect-session/StoreUrl"
import { handlersOf } from "../../bench/servers/handlers.js"
import { importClient, secret, store, url } from "../../bench/servers/shared.js"
import { serve } from "./serve.js"

await importClient({ redis: () => import("redis"), postgres: () => import("@effect/sql-pg") })

const { conflicts, saves } = library.SessionMetrics
const count = (metric) => Effect.runSync(Metric.value(metric)).count

serve(handlersOf({ Effect, Schema }, library), {
  middleware: library.SessionMiddleware.layerRouter(),
  services: StoreUrl.layer({ url: url ?? `${store}:`, secret }),
  answers: { attempts: () => count(saves) + count(conflicts) }
})
