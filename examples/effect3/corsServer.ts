// Serves api.ts to a page on another origin.
import { HttpApiBuilder, HttpMiddleware } from "@effect/platform"
import { Layer } from "effect"
import { SessionApi } from "effect-session"
import { Api } from "./apiServer.js"

export const serverFor = (origin: string) =>
  HttpApiBuilder.serve(HttpMiddleware.cors({ allowedOrigins: [origin], credentials: true })).pipe(
    Layer.provide(Api),
    Layer.provide(SessionApi.layerCsrfGuard({ trustedOrigins: [origin] }))
  )
