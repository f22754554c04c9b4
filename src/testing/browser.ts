// A pretend browser, for tests that span several requests. Each goes through Effect's web handler and the real
// middleware, with no socket, and the cookies that come back are kept for the next.
import * as HttpServerResponse from "#effect/http/HttpServerResponse"
import type { HttpServerRequest } from "#effect/http/HttpServerRequest"
import type * as Cause from "#effect/Cause"
import * as Clock from "effect/Clock"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Exit from "effect/Exit"
import * as HttpServerRespondable from "#effect/http/HttpServerRespondable"
import type { Scope } from "effect/Scope"
import { webHandler } from "#port/http"
import { merge } from "../request/CurrentSession.js"
import { CurrentSession } from "../request/service.js"
import * as SessionMiddleware from "../http/SessionMiddleware.js"
import type { SessionError } from "../session/SessionError.js"
import type { NamedValues } from "../session/value.js"
import type { SessionStore } from "../store/service.js"
import { afterResponse, headerFor, type Jar, unexpired } from "./cookieJar.js"

/** One visitor's browser. In each request, `url` defaults to `/` and `init` is as for the web's `fetch`. */
export interface Browser {
  /** Runs a handler as one request, inside the session middleware. It gives the handler's result once that is saved. */
  readonly run: <A, E, R>(
    handler: Effect.Effect<A, E, R>,
    url?: string,
    init?: RequestInit
  ) => Effect.Effect<A, E | SessionError, SessionStore | Exclude<R, CurrentSession | HttpServerRequest | Scope>>
  /** Sends a request to a whole app, which brings its own middleware, and gives the response. It follows no redirect. */
  readonly fetch: <E, R>(
    app: Effect.Effect<HttpServerResponse.HttpServerResponse, E, R>,
    url?: string,
    init?: RequestInit
  ) => Effect.Effect<Response, never, Exclude<R, HttpServerRequest | Scope>>
  /** The cookies that have not expired, by name. */
  readonly cookies: Effect.Effect<Readonly<Record<string, string>>>
  /** Closes the browser and opens it again, which drops the cookies that have no lifetime. */
  readonly restart: Effect.Effect<void>
}

/** A relative URL is on this site, which is served over HTTPS so that `Secure` cookies are at home there. */
const site = "https://localhost"

/**
 * Builds a request with the headers that a browser adds when one of the site's own pages sends it. Headers that `init`
 * gives are kept, and another site's `origin` makes it a cross-site request.
 */
export const pageRequest = (url: string = "/", init: RequestInit = {}): Request => {
  const address = new URL(url, site)
  const request = new Request(address, init)
  const { headers, method } = request
  if (!headers.has("host")) headers.set("host", address.host)
  if (!headers.has("origin") && method !== "GET" && method !== "HEAD") headers.set("origin", address.origin)
  const isOwn = (headers.get("origin") ?? address.origin) === address.origin
  if (!headers.has("sec-fetch-site")) headers.set("sec-fetch-site", isOwn ? "same-origin" : "cross-site")
  return request
}

type App = Effect.Effect<HttpServerResponse.HttpServerResponse, unknown, unknown>
type Send = (app: App, url: string | undefined, init: RequestInit | undefined) => Effect.Effect<Response>

/** Has an app answer a request. Interrupting this disconnects the client. */
const serve = (app: App, request: Request): Effect.Effect<Response> => {
  // Under `Testing.layer` there is a session already, which the middleware would take for this request's.
  const withoutSession = Effect.updateContext(Effect.interruptible(app), (context: Context.Context<unknown>) =>
    Context.omit(CurrentSession)(context)
  )
  // The app's other services are in the caller's context, as the types of `Browser` demand.
  const provided = withoutSession as Effect.Effect<HttpServerResponse.HttpServerResponse, unknown>
  return Effect.flatMap(webHandler(provided), (handle) =>
    Effect.promise((signal) => handle(new Request(request, { signal: AbortSignal.any([signal, request.signal]) })))
  )
}

/** A server would log why it answered 500, and a failing test needs to know as much. */
const loggingCrashes =
  (send: Send): Send =>
  (app, url, init) =>
    Effect.gen(function* () {
      const causes: Array<Cause.Cause<unknown>> = []
      const watched = Effect.tapCause(app, (cause) => Effect.sync(() => causes.push(cause)))
      const response = yield* send(watched, url, init)
      if (response.status >= 500 && causes.length > 0) yield* Effect.logError("The app failed.", ...causes)
      return response
    })

/** A handler's own response is sent as it is, since its status decides whether the session is saved. */
const responseFor = (result: unknown): HttpServerResponse.HttpServerResponse =>
  HttpServerResponse.isHttpServerResponse(result) ? result : HttpServerResponse.empty({ status: 200 })

const runHandler = <A, E>(
  handler: Effect.Effect<A, E, unknown>,
  send: (app: App) => Effect.Effect<Response>
): Effect.Effect<A, E | SessionError> =>
  Effect.gen(function* () {
    const seen: { exit?: Exit.Exit<A, E>; refusal?: SessionError } = {}
    const onError = (error: SessionError): Effect.Effect<HttpServerResponse.HttpServerResponse> => {
      seen.refusal = error
      return Effect.orDie(HttpServerRespondable.toResponse(error))
    }
    const watched = Effect.onExit(handler, (exit) =>
      Effect.sync(() => {
        seen.exit = exit
      })
    )
    const response = yield* send(SessionMiddleware.make({ onError })(Effect.map(watched, responseFor)))
    const { exit, refusal } = seen
    if (exit === undefined) return yield* Effect.die(new Error("The request ended before its handler ran."))
    if (Exit.isFailure(exit)) return yield* Effect.failCause(exit.cause)
    if (refusal !== undefined) return yield* Effect.fail(refusal)
    if (response.status === responseFor(exit.value).status) return exit.value
    return yield* Effect.die(new Error(`The handler succeeded, but the response was ${response.status}. See the log.`))
  })

const open = (): Browser => {
  let jar: Jar = []

  const send: Send = (app, url, init) =>
    Effect.gen(function* () {
      const request = pageRequest(url, init)
      const address = new URL(request.url)
      const cookie = headerFor(jar, address, yield* Clock.currentTimeMillis)
      if (cookie !== "" && !request.headers.has("cookie")) request.headers.set("cookie", cookie)
      const response = yield* serve(app, request)
      const now = yield* Clock.currentTimeMillis
      jar = afterResponse(jar, address, response, now)
      return response
    })

  return {
    run: (handler, url, init) => runHandler(handler, (app) => send(app, url, init)),
    fetch: loggingCrashes(send),
    cookies: Effect.map(Clock.currentTimeMillis, (now) =>
      Object.fromEntries(unexpired(jar, now).map(({ name, value }) => [name, value]))
    ),
    restart: Effect.sync(() => {
      jar = jar.filter(({ expiresAt }) => expiresAt !== undefined)
    })
  }
}

/**
 * Opens a browser over the store in the context. A `seed` is its first request: plain data to store, or an effect that
 * sets typed fields or logs in. Default: a new visitor.
 *
 * @example
 * ```ts
 * import { Effect, Schema } from "effect"
 * import { CurrentSession, Session } from "effect-session"
 * import * as MemoryStore from "effect-session/MemoryStore"
 * import * as Testing from "effect-session/Testing"
 *
 * const Visits = Session.field("visits", Schema.Number, { default: () => 0 })
 *
 * export const three = Effect.gen(function* () {
 *   const browser = yield* Testing.browser(CurrentSession.set(Visits, 2))
 *   return yield* browser.run(CurrentSession.update(Visits, (n) => n + 1))
 * }).pipe(Effect.provide(MemoryStore.layer()))
 * ```
 */
export const browser = <E = never, R = never>(
  seed?: Effect.Effect<unknown, E, R> | NamedValues
): Effect.Effect<Browser, E | SessionError, SessionStore | Exclude<R, CurrentSession | HttpServerRequest | Scope>> =>
  Effect.gen(function* () {
    const opened = open()
    if (seed === undefined) return opened
    if (Effect.isEffect(seed)) yield* opened.run(seed as Effect.Effect<unknown, E, R>)
    else yield* opened.run(merge(seed))
    return opened
  })
