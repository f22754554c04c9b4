import * as HttpServerRequest from "#effect/http/HttpServerRequest"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { badSetting } from "../session/errors.js"
import type { SessionStoreError } from "../session/SessionError.js"
import { alphanumerics, randomText, safeEqual } from "../format/key.js"
import { names } from "../session/reserved.js"
import { stateOf, valueOf, withTransitions } from "../session/state.js"
import type { Change, Write } from "../session/transition.js"
import * as CurrentSession from "../http/CurrentSession.js"
import { Current } from "../http/request.js"
import { CsrfError } from "#port/authErrors"

export { CsrfError } from "#port/authErrors"

/** Options for `guard`. */
export interface Options {
  /** Other origins that may send unsafe requests, such as `https://app.example.com`. Default: none. */
  readonly trustedOrigins?: ReadonlyArray<string> | undefined
}

const parse = (text: string): URL | undefined => (URL.canParse(text) ? new URL(text) : undefined)

const checkOrigin = (text: string): string => {
  const url = parse(text)
  if (url !== undefined && url.href === `${url.origin}/` && !text.includes("*")) return url.origin
  throw badSetting("trustedOrigins", `has "${text}". Give each origin whole, like https://app.example.com.`)
}

/** A middleware that refuses unsafe requests, and WebSocket handshakes, that a browser sent from another origin. */
export const guard = (
  options: Options = {}
): (<A, E, R>(
  app: Effect.Effect<A, E, R>
) => Effect.Effect<A, E | CsrfError, R | HttpServerRequest.HttpServerRequest>) => {
  const trusted = new Set((options.trustedOrigins ?? []).map(checkOrigin))
  const allows = ({ headers, method, originalUrl }: HttpServerRequest.HttpServerRequest): boolean => {
    const safe = method === "GET" || method === "HEAD" || method === "OPTIONS"
    const [site, origin] = [headers["sec-fetch-site"], headers["origin"]]
    if ((safe && headers["upgrade"]?.toLowerCase() !== "websocket") || trusted.has(origin ?? "")) return true
    if (site !== undefined) return site === "same-origin" || site === "none"
    // With neither header it is not a browser, so it has no visitor's cookie to abuse.
    if (origin === undefined) return true
    const host = parse(origin)?.host
    return host !== undefined && host === (headers["host"] ?? parse(originalUrl)?.host)
  }
  const check = Effect.filterOrFail(
    HttpServerRequest.HttpServerRequest,
    allows,
    () => new CsrfError({ reason: "CrossOrigin" })
  )
  return (app) => Effect.andThen(check, app)
}

// Django's scheme: a token is a random mask, then the secret shifted by it. No two pages share one, which stops BREACH.
const shift = (text: string, mask: string, sign: 1 | -1): string =>
  Array.from(text, (letter, i) =>
    alphanumerics.at((alphanumerics.indexOf(letter) + sign * alphanumerics.indexOf(mask.charAt(i))) % 62)
  ).join("")

const masked = (secret: string): string => {
  const mask = randomText(32, alphanumerics)
  return mask + shift(secret, mask, 1)
}

const secretOf = (token: unknown): Option.Option<string> =>
  typeof token === "string" && /^([a-zA-Z0-9]{32}){1,2}$/.test(token)
    ? Option.some(token.length === 32 ? token : shift(token.slice(32), token, -1))
    : Option.none()

const stored: CurrentSession.Read<Option.Option<string>> = Effect.map(CurrentSession.session, (session) =>
  Option.flatMap(valueOf(session, names.csrfToken), secretOf)
)

/** A token for a form's hidden field; each call gives different text, valid until the next login or logout. */
export const token: CurrentSession.Write<string> = Effect.gen(function* () {
  if (Option.isNone(yield* stored)) {
    const request = yield* Current
    const fresh = Option.some(masked(randomText(32, alphanumerics)))
    const change: Change = (current) => (Option.isSome(Option.flatMap(current, secretOf)) ? current : fresh)
    const write: Write = { _tag: "Write", name: names.csrfToken, change }
    // It is committed at once, so that two tabs opened together agree on it. But a session that is about to move to a
    // new key must not leave its new secret under the old one, and no other tab has the new key yet.
    const { status } = yield* request.get()
    yield* status === "Rotating"
      ? CurrentSession.apply((session) => withTransitions(session, [write]))
      : request.saveNow([write])
  }
  return masked(Option.getOrThrow(yield* stored))
})

// A login or logout form that was on its way when the key moved is checked against the token that its page was given.
const expectedSecret: CurrentSession.Read<Option.Option<string>> = Effect.flatMap(CurrentSession.session, (session) => {
  const { base, status } = stateOf(session)
  return base?._tag === "Moved" && status !== "Flushed" && status !== "Rotating"
    ? Effect.succeed(secretOf(base.csrfToken))
    : stored
})

/** Fails unless the token a form sent came from this session. */
export const verify = (
  submitted: unknown
): Effect.Effect<void, CsrfError | SessionStoreError, CurrentSession.CurrentSession> =>
  Effect.flatMap(expectedSecret, (expected) =>
    Option.contains(Option.zipWith(expected, secretOf(submitted), safeEqual), true)
      ? Effect.void
      : new CsrfError({ reason: "BadToken" })
  )
