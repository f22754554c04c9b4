/**
 * Two defences against requests that another site makes a visitor's browser send. `guard` reads the headers in which a
 * browser says where a request came from, and is enough for current browsers. `token` and `verify` add a form token.
 */
import * as HttpServerRequest from "#effect/http/HttpServerRequest"
import * as Clock from "effect/Clock"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { makeLogLimit } from "../session/logLimit.js"
import { badSetting } from "../session/refusals.js"
import type { SessionStoreError } from "../session/SessionError.js"
import { safeEqual } from "../format/key.js"
import { names } from "../session/reserved.js"
import { stateOf, valueOf } from "../session/state.js"
import type { Change } from "../session/transition.js"
import * as CurrentSession from "../request/CurrentSession.js"
import { commitEarly } from "../request/earlyCommit.js"
import { Current } from "../request/request.js"
import { isFromOwnOrigin } from "../http/socket.js"
import { CsrfError } from "#port/authErrors"
import { csrfCookieOf, ensureSecret, readSecret } from "./csrfCookie.js"
import { masked, newSecret, secretOf } from "./csrfSecret.js"

export { CsrfError } from "#port/authErrors"

/** Options for `guard`. */
export interface Options {
  /** Other origins that may send unsafe requests, such as `https://app.example.com` or `tauri://localhost`. Default: none. */
  readonly trustedOrigins?: ReadonlyArray<string> | undefined
}

/**
 * Gives text that names one origin as a browser would send it. `URL.origin` would not do: it is "null" for the schemes of
 * apps and extensions, and so is the origin of any sandboxed frame.
 */
const asOrigin = (text: string): string | undefined => {
  const url = URL.canParse(text) ? new URL(text) : undefined
  if (url === undefined || url.host === "" || text.includes("*")) return undefined
  const origin = `${url.protocol}//${url.host}`
  return url.href === origin || url.href === `${origin}/` ? origin : undefined
}

const checkOrigin = (text: string): string => {
  const origin = asOrigin(text)
  if (origin !== undefined) return origin
  throw badSetting("trustedOrigins", `has "${text}". Give each origin whole, like https://app.example.com.`)
}

const isAllowed = (request: HttpServerRequest.HttpServerRequest, trusted: ReadonlySet<string>): boolean => {
  const { headers, method } = request
  const isSafe = method === "GET" || method === "HEAD" || method === "OPTIONS"
  if (isSafe && headers["upgrade"]?.toLowerCase() !== "websocket") return true
  return trusted.has(headers["origin"] ?? "") || isFromOwnOrigin(request)
}

// A proxy that replaces `Host` makes the site's own pages look foreign, and a browser shows no reason for a refused socket.
const refusal = ({ headers }: HttpServerRequest.HttpServerRequest): string => {
  const shown = (header: string): string => JSON.stringify(headers[header]?.slice(0, 100) ?? null)
  const cure =
    asOrigin(headers["origin"] ?? "") === undefined
      ? "A request with no origin of its own, as from a sandboxed frame or a file, cannot be trusted."
      : "If that origin is yours, add it to trustedOrigins, or have your proxy pass the Host header on unchanged."
  return `Csrf.guard refused a request from the origin ${shown("origin")} to the host ${shown("host")}. ${cure}`
}

/**
 * A middleware that refuses unsafe requests, and WebSocket handshakes, that a browser sent from another origin.
 *
 * @example
 * ```ts
 * import { Csrf } from "effect-session"
 *
 * export const sameOriginOnly = Csrf.guard({ trustedOrigins: ["https://app.example.com"] })
 * ```
 */
export const guard = (
  options: Options = {}
): (<A, E, R>(
  app: Effect.Effect<A, E, R>
) => Effect.Effect<A, E | CsrfError, R | HttpServerRequest.HttpServerRequest>) => {
  const trusted = new Set((options.trustedOrigins ?? []).map(checkOrigin))
  const mayLog = makeLogLimit()
  const refuse = (request: HttpServerRequest.HttpServerRequest): Effect.Effect<never, CsrfError> =>
    Effect.gen(function* () {
      const line = refusal(request)
      if (mayLog(line, yield* Clock.currentTimeMillis)) yield* Effect.logWarning(line)
      return yield* new CsrfError({ reason: "CrossOrigin" })
    })
  const check = Effect.flatMap(HttpServerRequest.HttpServerRequest, (request) =>
    isAllowed(request, trusted) ? Effect.void : refuse(request)
  )
  return (app) => Effect.andThen(check, app)
}

const stored: CurrentSession.Read<Option.Option<string>> = Effect.map(CurrentSession.session, (session) =>
  Option.flatMap(valueOf(session, names.csrfToken), secretOf)
)

/** The session's secret, drawn now if it has none. */
const ensureStored: CurrentSession.Write<string> = Effect.gen(function* () {
  const request = yield* Current
  // A form must not lapse with its session while it is being filled in.
  request.keepAlive()
  if (Option.isNone(yield* stored)) {
    const fresh = Option.some(masked(newSecret()))
    const change: Change = (current) => (Option.isSome(Option.flatMap(current, secretOf)) ? current : fresh)
    // It is committed at once, so that two tabs opened together agree on it.
    yield* commitEarly(request, { writes: [{ _tag: "Write", name: names.csrfToken, change }] })
  }
  return Option.getOrThrow(yield* stored)
})

/** A token for a form's hidden field; each call gives different text, valid until the next login or logout. */
export const token: CurrentSession.Write<string> = Effect.gen(function* () {
  const request = yield* Current
  const cookie = csrfCookieOf(request)
  const secret = cookie === undefined ? yield* ensureStored : yield* ensureSecret(request, cookie)
  return masked(secret)
})

// A login or logout form that was on its way when the key moved is checked against the token that its page was given.
const expectedSecret: CurrentSession.Read<Option.Option<string>> = Effect.flatMap(CurrentSession.session, (session) => {
  const { base, status } = stateOf(session)
  return base?._tag === "Moved" && status !== "Flushed" && status !== "Rotating"
    ? Effect.succeed(secretOf(base.csrfToken))
    : stored
})

/**
 * The secret of the guest cookie's session. A page that was made without the main cookie has its token from there, and
 * sends its form with both. It counts only from our own origin, since a sibling subdomain may have planted that cookie.
 */
const guestSecret: CurrentSession.Read<Option.Option<string>> = Effect.gen(function* () {
  const { client, store } = yield* Current
  const key = client.guestKey()
  const sent = yield* Effect.serviceOption(HttpServerRequest.HttpServerRequest)
  if (key === undefined || !Option.exists(sent, isFromOwnOrigin)) return Option.none()
  const found = yield* store.load(key)
  return found?._tag === "Stored" ? secretOf(found.data[names.csrfToken]) : Option.none()
})

/** Fails unless the token that a form sent was given to this browser. */
export const verify = (
  submitted: unknown
): Effect.Effect<void, CsrfError | SessionStoreError, CurrentSession.CurrentSession> =>
  Effect.gen(function* () {
    const request = yield* Current
    const cookie = csrfCookieOf(request)
    const expected = cookie === undefined ? yield* expectedSecret : yield* readSecret(request, cookie)
    const matches = (secret: Option.Option<string>): boolean =>
      Option.contains(Option.zipWith(secret, secretOf(submitted), safeEqual), true)
    if (matches(expected) || matches(yield* guestSecret)) return
    // While a site leaves Django, its forms may have been made with the cookie's secret or with the session's.
    const django = request.store.move?.from.csrfCookie
    if (django?.holdsSecret) {
      const other = cookie === undefined ? yield* readSecret(request, django) : yield* expectedSecret
      if (matches(other)) return
    }
    return yield* new CsrfError({ reason: "BadToken" })
  })
