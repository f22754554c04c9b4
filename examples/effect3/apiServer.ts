// The handlers and the guard of api.ts. Provide `Server` with an HTTP server and a store.
import { HttpApiBuilder } from "@effect/platform"
import { Effect, Layer } from "effect"
import { SessionApi } from "effect-session"
import { api, CurrentUser, LoggedIn } from "./api.js"
import { auth, logIn } from "./auth.js"

const Account = HttpApiBuilder.group(api, "account", (handlers) =>
  handlers
    .handle("logIn", ({ payload }) => logIn(payload))
    .handle("logOut", () => auth.logout)
    .handle("me", () => Effect.map(CurrentUser, (user) => user.name))
)

export const Api = HttpApiBuilder.api(api).pipe(
  Layer.provide(Account),
  Layer.provide(Layer.effect(LoggedIn, SessionApi.middleware(auth.requireUser()))),
  Layer.provide(SessionApi.layer())
)

export const Server = HttpApiBuilder.serve().pipe(Layer.provide(Api), Layer.provide(SessionApi.layerCsrfGuard()))
