// Effect's own clients, with a browser's cookie jar.
import { RpcClient, RpcSerialization, Socket } from "#test/apis"
import { Effect, FetchHttpClient, Layer } from "#test/effect"
import { WebSocket } from "ws"
import { parseCookie } from "./http.js"

export const cookieHeader = (jar) => Array.from(jar, ([name, value]) => `${name}=${value}`).join("; ")

/** An `HttpClient` that keeps its cookies in `jar`. */
export const httpClientWith = (jar, headers = {}) => {
  const fetcher = async (url, init) => {
    const response = await fetch(url, { ...init, headers: { ...init.headers, cookie: cookieHeader(jar), ...headers } })
    for (const { name, value } of response.headers.getSetCookie().map(parseCookie)) {
      if (value === "") jar.delete(name)
      else jar.set(name, value)
    }
    return response
  }
  return Layer.provide(Layer.fresh(FetchHttpClient.layer), Layer.succeed(FetchHttpClient.Fetch, fetcher))
}

const rpcClient = (group, protocol, serialization) =>
  Effect.flatMap(Layer.build(Layer.provide(protocol, RpcSerialization[serialization])), (context) =>
    Effect.provide(RpcClient.make(group), context)
  )

export const rpcOverHttp = (group, url, jar, serialization = "layerNdjson") =>
  rpcClient(group, Layer.provide(RpcClient.layerProtocolHttp({ url }), httpClientWith(jar)), serialization)

export const openSocket = (url, jar, headers) =>
  new WebSocket(url.replace("http", "ws"), { headers: { cookie: cookieHeader(jar), ...headers } })

export const rpcOverSocket = (group, url, jar) => {
  const constructor = Layer.succeed(Socket.WebSocketConstructor, (url) => openSocket(url, jar))
  const socket = Layer.provide(Socket.layerWebSocket(url), constructor)
  return rpcClient(group, Layer.provide(RpcClient.layerProtocolSocket(), socket), "layerNdjson")
}
