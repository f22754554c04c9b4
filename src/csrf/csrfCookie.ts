/**
 * The cookie in which Django keeps its CSRF secret by default. Only a store that is shared with Django has one: any
 * other keeps the secret in the session.
 */
import * as HttpServerRequest from "#effect/http/HttpServerRequest"
import type { HttpServerResponse } from "#effect/http/HttpServerResponse"
import * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { keepPrivate, varyOn } from "../http/caching.js"
import { onResponse } from "../http/exchange.js"
import { cookieValues } from "../http/cookieHeader.js"
import type { RequestSession } from "../request/request.js"
import { addCookie } from "../http/transport.js"
import { namedSlot } from "../session/bundled.js"
import { SessionInterrupted } from "../session/SessionError.js"
import type { CsrfCookie } from "../settings/djangoSite.js"
import { newSecret, secretOf } from "./csrfSecret.js"

/** The cookie that this request's tokens use, unless they use the session. */
export const csrfCookieOf = (request: RequestSession): CsrfCookie | undefined => {
  const cookie = request.store.csrfCookie
  return cookie?.holdsSecret ? cookie : undefined
}

/** The secret that a request has drawn, in place of the one that it came with. */
const drawn = namedSlot("drawn", (): { secret: string | undefined } => ({ secret: undefined }))

// Of several cookies with one name, Django reads the last.
const presented = ({ name }: CsrfCookie): Effect.Effect<Option.Option<string>> =>
  Effect.map(
    Effect.serviceOption(HttpServerRequest.HttpServerRequest),
    Option.flatMap(({ headers }) => secretOf(cookieValues(headers["cookie"] ?? "", name)[0]))
  )

const varyOnCookie = (response: HttpServerResponse): HttpServerResponse => varyOn(response, "Cookie")

const send = (request: RequestSession, cookie: CsrfCookie, secret: string): void => {
  const { age, domain, httpOnly, name, path, sameSite, secure } = cookie
  const attributes = {
    domain,
    httpOnly,
    path,
    sameSite,
    secure,
    maxAge: age === null ? undefined : Duration.millis(age)
  }
  onResponse(request, (response) => keepPrivate(addCookie(response, name, secret, attributes)))
}

/** The browser's secret, if it has one or is about to get one. */
export const readSecret = (request: RequestSession, cookie: CsrfCookie): Effect.Effect<Option.Option<string>> =>
  Effect.map(presented(cookie), (secret) => {
    onResponse(request, varyOnCookie)
    return Option.orElse(Option.fromNullishOr(request.slot(drawn).secret), () => secret)
  })

/**
 * The browser's secret, drawn now if it has none. Django sends the cookie again with every token, but a slow page would
 * then undo the rotation by a login in another tab.
 */
export const ensureSecret = (request: RequestSession, cookie: CsrfCookie): Effect.Effect<string, SessionInterrupted> =>
  Effect.flatMap(readSecret(request, cookie), (known) => {
    // Another fiber of this request may have drawn one since it was read.
    const existing = request.slot(drawn).secret ?? Option.getOrUndefined(known)
    if (existing !== undefined) return Effect.succeed(existing)
    if (!request.awaitsHeaders()) return Effect.fail(new SessionInterrupted({ reason: "HeadersSent" }))
    const secret = newSecret()
    request.slot(drawn).secret = secret
    send(request, cookie, secret)
    return Effect.succeed(secret)
  })

/**
 * Draws a new secret for a login, since the old one may have been planted. It gives the effect that sends the cookie,
 * to be run once the login is committed, so that the form of a login that failed can be sent again.
 */
export const rotateSecret = (request: RequestSession): Effect.Effect<Effect.Effect<void>> =>
  Effect.gen(function* () {
    const cookie = request.store.csrfCookie
    if (cookie === undefined || !request.awaitsHeaders()) return Effect.void
    // A browser without the cookie may be on a site that has none.
    if (!cookie.holdsSecret && Option.isNone(yield* presented(cookie))) return Effect.void
    const secret = newSecret()
    request.slot(drawn).secret = secret
    return Effect.sync(() => send(request, cookie, secret))
  })
