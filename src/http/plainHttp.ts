// Notices the commonest reason for a session that does not stick: a `Secure` cookie on a site without HTTPS.
import type * as HttpServerRequest from "#effect/http/HttpServerRequest"
import * as Effect from "#effect/Effect"
import type { Store } from "../store/service.js"

const warned = new WeakSet<Store>()

const loopback = /^(([\w.-]+\.)?localhost|127(\.\d+){3}|\[::1\])(:\d+)?$/i

const isPlainHttp = ({ headers, originalUrl, source }: HttpServerRequest.HttpServerRequest): boolean =>
  !loopback.test(headers["host"] ?? "localhost") &&
  !originalUrl.startsWith("https:") &&
  !(source as { socket?: { encrypted?: boolean } }).socket?.encrypted &&
  !/^https|proto="?https/i.test(headers["x-forwarded-proto"] ?? headers["forwarded"] ?? "")

/** Warns, once for a store, that its `Secure` cookie is leaving over what looks like plain HTTP. */
export const warnIfPlainHttp = (store: Store, request: HttpServerRequest.HttpServerRequest): Effect.Effect<void> => {
  if (!store.settings.cookie.secure || warned.has(store) || !isPlainHttp(request)) return Effect.void
  warned.add(store)
  return Effect.logWarning(
    "A Secure session cookie was sent over plain HTTP, where browsers drop it. This is fine behind a proxy that " +
      "ends TLS; otherwise serve HTTPS, or set SESSION_COOKIE_SECURE=false."
  )
}
