// What a request says about how it was sent.
import type { HttpServerRequest } from "#effect/http/HttpServerRequest"

/** Tests for a WebSocket's handshake. */
export const isHandshake = ({ headers, method }: HttpServerRequest): boolean =>
  headers["upgrade"]?.toLowerCase() === "websocket" && method === "GET" && /upgrade/i.test(headers["connection"] ?? "")

/** Tests that no other origin made a browser send a request. */
export const isFromOwnOrigin = ({ headers, originalUrl }: HttpServerRequest): boolean => {
  const site = headers["sec-fetch-site"]
  const origin = headers["origin"]
  if (site !== undefined) return site === "same-origin" || site === "none"
  // With neither header it is not a browser, or it is one that follows a link.
  if (origin === undefined) return true
  const hostOf = (url: string): string | undefined => (URL.canParse(url) ? new URL(url).host : undefined)
  const host = hostOf(origin)
  return host !== undefined && host === (headers["host"] ?? hostOf(originalUrl))
}

/** Tests for a request that a browser, or Next.js's router, sends ahead in case its user follows a link. */
export const isPrefetch = ({ headers }: HttpServerRequest): boolean =>
  (headers["sec-purpose"] ?? headers["purpose"] ?? "").startsWith("prefetch") || "next-router-prefetch" in headers

/** The platform's own request, which stays the same when a router makes a copy of Effect's. */
export const sourceOf = ({ source }: { readonly source: unknown }): object => source as object

/** The parts of Node's `IncomingMessage`, and of the web's `Request`, that show a disconnect. */
interface Source {
  readonly socket?: { readonly destroyed?: boolean; readonly writableEnded?: boolean } | null
  readonly signal?: { readonly aborted?: boolean }
}

/** Tests whether the client of a platform's request has gone. Its fiber does not say: a route may be uninterruptible. */
export const hasDisconnected = (source: object): boolean => {
  const { signal, socket }: Source = source
  // Node's socket comes first, because some versions abort a message's signal as soon as its body has been read.
  return socket ? socket.destroyed === true || socket.writableEnded === true : signal?.aborted === true
}
