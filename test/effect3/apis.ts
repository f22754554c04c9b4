// What the shared tests of RPC and HttpApi need, in Effect 3's spellings. Its twin in test/effect4 has the same exports.
import { HttpApiBuilder, HttpApiEndpoint, HttpApiSchema } from "@effect/platform"
import { RpcMiddleware, RpcServer } from "@effect/rpc"
import { Layer, Schema } from "effect"
import { Auth } from "effect-session"
import * as SessionRpc from "effect-session/SessionRpc"

export { HttpApi, HttpApiClient, HttpApiError, HttpApiGroup, OpenApi, Socket } from "@effect/platform"
export { Rpc, RpcClient, RpcGroup, RpcSerialization } from "@effect/rpc"

export const rpcRoute = RpcServer.layerHttpRouter

export const rpcApp = RpcServer.toHttpApp

/** An RPC middleware that provides the result of `effect` under `key`, and its Layer. */
export const rpcGuard = (key, effect) => {
  const failure = Schema.Union(Auth.LoginRequired, SessionRpc.Errors)
  class Guard extends RpcMiddleware.Tag()("Guard", { provides: key, failure }) {}
  return { Guard, layer: Layer.effect(Guard, SessionRpc.middleware(effect)) }
}

/** A tagged error's Schema, with a status. */
export const errorWith = (tag, status) =>
  Schema.TaggedStruct(tag, {}).annotations(HttpApiSchema.annotations({ status }))

/** The endpoint `call`, at "/", with errors of its own. */
export const endpointWith = (errors) =>
  errors.reduce((endpoint, error) => endpoint.addError(error), HttpApiEndpoint.get("call", "/"))

/** Serves an API whose one group, `g`, has that endpoint. */
export const serveApi = (api, handler) =>
  HttpApiBuilder.serve().pipe(
    Layer.provide(HttpApiBuilder.api(api)),
    Layer.provide(HttpApiBuilder.group(api, "g", (handlers) => handlers.handle("call", handler)))
  )
