// What a guard asks of a request's user, and where it sends those who fall short.
import * as HttpServerRequest from "#effect/http/HttpServerRequest"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { Forbidden, LoginRequired } from "#port/authErrors"
import { toMillis } from "../session/duration.js"
import { badSetting } from "../session/refusals.js"
import { impersonatorOf, loginTimeOf } from "../session/reserved.js"
import type { SessionError } from "../session/SessionError.js"
import { dataOf } from "../session/state.js"
import { guardedRequests } from "../http/caching.js"
import { sourceOf } from "../http/socket.js"
import { Current } from "../request/request.js"
import type { CurrentSession } from "../request/service.js"
import type { AllowOptions, GuardOptions } from "./authTypes.js"

type Guarded<User, E, R> = Effect.Effect<
  User,
  E | SessionError | LoginRequired | Forbidden,
  R | CurrentSession | HttpServerRequest.HttpServerRequest
>

/** Percent-encodes what a header cannot hold, and leaves alone what is encoded already. */
const forHeader = (url: string): string => url.replace(/[^!-~]+/gu, encodeURIComponent)

/** The path of the page that a request was sent from, if that is one of this site's. */
const referringPage = ({ headers }: HttpServerRequest.HttpServerRequest): string | undefined => {
  const referer = headers["referer"] ?? ""
  if (!URL.canParse(referer)) return undefined
  const { host, pathname, search } = new URL(referer)
  return headers["sec-fetch-site"] === "same-origin" || host === headers["host"] ? pathname + search : undefined
}

/** Where the visitor should come back to after logging in. It is empty if there is no such page. */
const wayBack = (request: HttpServerRequest.HttpServerRequest, next: GuardOptions["next"]): string => {
  if (typeof next === "string") return safeNext(next, "")
  // The visitor will come back with a GET, which a form's own path may not take.
  if (["POST", "PUT", "PATCH", "DELETE"].includes(request.method)) return safeNext(referringPage(request), "")
  // The path is given one leading slash, so that `next` cannot name another host.
  const path = request.originalUrl.replace(/^(\w+:\/\/[^/]*)?[/\\]*/, "/")
  return next === undefined ? path : safeNext(next(path), "")
}

const withNext = (loginPage: string, next: string): string => {
  if (next === "") return loginPage
  const [page = "", ...fragment] = loginPage.split("#")
  return [`${page}${page.includes("?") ? "&" : "?"}next=${encodeURIComponent(next)}`, ...fragment].join("#")
}

const refuse = (
  reason: LoginRequired["reason"],
  { next, redirectTo }: GuardOptions
): Effect.Effect<never, LoginRequired, HttpServerRequest.HttpServerRequest> => {
  if (redirectTo === undefined) return Effect.fail(new LoginRequired({ reason }))
  return Effect.flatMap(HttpServerRequest.HttpServerRequest, (request) =>
    Effect.fail(new LoginRequired({ reason, location: forHeader(withNext(redirectTo, wayBack(request, next))) }))
  )
}

/** Gives the user, if there is one whose login is recent enough and who is allowed. It throws for a bad option. */
export const guarded = <User, E, R>(
  getUser: Effect.Effect<Option.Option<User>, E, R>,
  options: Partial<AllowOptions<User, E, R>>
): Guarded<User, E, R> => {
  const { allow, within } = options
  const limit = toMillis(within)
  if (within !== undefined && limit === undefined) throw badSetting("within", 'must be a duration such as "5 minutes".')
  return Effect.gen(function* () {
    const user = yield* getUser
    if (Option.isNone(user)) return yield* refuse("Anonymous", options)
    const request = yield* Current
    if (limit !== undefined) {
      const data = dataOf(yield* request.get())
      // Someone who logged in on the user's behalf has never shown the user's credentials.
      const loggedInAt = impersonatorOf(data) === undefined ? (loginTimeOf(data) ?? -Infinity) : -Infinity
      if (request.store.now() - loggedInAt > limit) return yield* refuse("NotRecent", options)
    }
    const answer = allow === undefined ? true : allow(user.value)
    const allowed = Effect.isEffect(answer) ? yield* answer : answer
    // Only `true` will do, so that a promise returned by mistake lets nobody in.
    if (allowed !== true) return yield* new Forbidden()
    const sent = yield* Effect.serviceOption(HttpServerRequest.HttpServerRequest)
    if (Option.isSome(sent)) guardedRequests.add(sourceOf(sent.value))
    return user.value
  })
}

/**
 * Gives `next` if it is a path on this site, and otherwise `fallback` (default: `/`). A `next` parameter is the
 * visitor's own text, so without this a link to your login page could send them on to any site.
 *
 * @example
 * ```ts
 * import { Auth } from "effect-session"
 *
 * export const kept = Auth.safeNext("/billing?tab=2") // "/billing?tab=2"
 * export const refused = Auth.safeNext("//evil.example") // "/"
 * ```
 */
export const safeNext = (next: unknown, fallback: string = "/"): string => {
  const origin = "https://site.invalid"
  if (typeof next !== "string" || !next.startsWith("/") || !URL.canParse(next, origin)) return forHeader(fallback)
  // Browsers take a backslash for a slash, drop tabs and resolve dots, so this judges the path that they would see.
  const url = new URL(next, origin)
  const namesHost = url.origin !== origin || url.pathname.startsWith("//")
  return namesHost ? forHeader(fallback) : url.pathname + url.search + url.hash
}
