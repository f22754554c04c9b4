// Serves rpc.ts over HTTP and over WebSocket.
import { HttpLayerRouter } from "@effect/platform"
import { RpcSerialization, RpcServer } from "@effect/rpc"
import { Effect, Layer } from "effect"
import { Csrf } from "effect-session"
import * as SessionRpc from "effect-session/SessionRpc"
import { auth, logIn } from "./auth.js"
import { CurrentUser, group, LoggedIn } from "./rpc.js"

const Routes = Layer.merge(
  RpcServer.layerHttpRouter({ group, path: "/rpc", protocol: "http" }),
  RpcServer.layerHttpRouter({ group, path: "/socket", protocol: "websocket" })
).pipe(
  Layer.provide(group.toLayer({ LogIn: logIn, Me: () => Effect.map(CurrentUser, (user) => user.name) })),
  Layer.provide(Layer.effect(LoggedIn, SessionRpc.middleware(auth.requireUser()))),
  Layer.provide([SessionRpc.layer(), RpcSerialization.layerNdjson])
)

export const Server = HttpLayerRouter.serve(Routes, { middleware: Csrf.guard() })
