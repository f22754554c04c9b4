// What the shared tests of RPC and HttpApi need, in Effect 4's spellings. Its twin in test/effect3 has the same exports.
import { Layer, Schema } from "effect"
import { HttpRouter } from "effect/http"
import { HttpApiBuilder, HttpApiEndpoint, HttpApiSchema } from "effect/http-api"
import { RpcMiddleware, RpcServer } from "effect/rpc"
import { Auth } from "effect-session"
import * as SessionRpc from "effect-session/SessionRpc"

export { HttpApi, HttpApiClient, HttpApiError, HttpApiGroup, OpenApi } from "effect/http-api"
export { Rpc, RpcClient, RpcGroup, RpcSerialization } from "effect/rpc"
export { Socket } from "effect/socket"

export const rpcRoute = RpcServer.layerHttp

export const rpcApp = RpcServer.toHttpEffect

/** An RPC middleware that provides the result of `effect` under `key`, and its Layer. */
export const rpcGuard = (key, effect) => {
  const error = Schema.Union([Auth.LoginRequired, SessionRpc.Errors])
  class Guard extends RpcMiddleware.Service()("Guard", { error }) {}
  return { Guard, layer: Layer.effect(Guard, SessionRpc.middleware(key, effect)) }
}

/** A tagged error's Schema, with a status. */
export const errorWith = (tag, status) => Schema.TaggedStruct(tag, {}).pipe(HttpApiSchema.status(status))

/** The endpoint `call`, at "/", with errors of its own. */
export const endpointWith = (error) => HttpApiEndpoint.get("call", "/", { error })

/** Serves an API whose one group, `g`, has that endpoint. */
export const serveApi = (api, handler) => {
  const handlers = HttpApiBuilder.group(api, "g", (handlers) => handlers.handle("call", handler))
  return HttpRouter.serve(Layer.provide(HttpApiBuilder.layer(api), handlers), { disableListenLog: true })
}
