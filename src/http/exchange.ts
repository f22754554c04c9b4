// The middleware itself: gives a request its session, and turns the way that it ended into headers.
import * as HttpServerRequest from "#effect/http/HttpServerRequest"
import * as HttpServerRespondable from "#effect/http/HttpServerRespondable"
import * as HttpServerResponse from "#effect/http/HttpServerResponse"
import * as Cause from "#effect/Cause"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { afterOtherReplies } from "../driver/call.js"
import { namedSlot } from "../session/bundled.js"
import { badSetting } from "../session/refusals.js"
import type { SessionError } from "../session/SessionError.js"
import { Store } from "../store/service.js"
import { guardedRequests, keepPrivate, varyOn, withDefaultPolicy } from "./caching.js"
import { type App, runHooked } from "#port/http"
import { withContext } from "#port/runtime"
import { hasDisconnected, isHandshake, isPrefetch, sourceOf } from "./socket.js"
import { Current, type Ending, type Outcome, RequestSession } from "../request/request.js"
import type { CurrentSession } from "../request/service.js"
import { cookies, warnIfPlainHttp } from "./sessionCookie.js"
import { authorization, type Presented, type Transport, usesHeader } from "./transport.js"

type Response = HttpServerResponse.HttpServerResponse

/** Options for the middleware. */
export interface Options {
  /** Also serve clients that send `Authorization: Session <key>` instead of a cookie. Default: false. */
  readonly header?: boolean | undefined
  /** Answers in place of a response whose session could not be committed. Default: the error's own 503, 400 or 500. */
  readonly onError?: ((error: SessionError) => Effect.Effect<Response>) | undefined
}

/** Logs a failed commit. One that the session moved on without is no fault of the server's. */
export const logUnsaved = (error: SessionError): Effect.Effect<void> => {
  const log = error._tag === "SessionInterrupted" ? Effect.logInfo : Effect.logError
  return log(`The session was not saved. ${error.message}`)
}

/** What a response's status says of its handler. A client that disconnected is given 499. */
export const outcomeOf = (status: number): Outcome => (status < 499 ? "Succeeded" : "Failed")

type Amend = (response: Response) => Response

const amendments = namedSlot("amendments", (): Set<Amend> => new Set())

/** Has `amend` applied to a request's response. It may be applied twice, and not at all once the headers have gone. */
export const onResponse = (request: RequestSession, amend: Amend): void => {
  if (request.awaitsHeaders()) request.slot(amendments).add(amend)
}

/** Ties a request's session to its response: commits once, then says so in the headers. */
export class Exchange {
  readonly session: RequestSession
  readonly #request: HttpServerRequest.HttpServerRequest
  readonly #options: Options
  readonly #transport: Transport
  #ending: Ending | undefined = undefined
  #decorated: Response | undefined = undefined

  constructor(
    request: HttpServerRequest.HttpServerRequest,
    store: Store,
    options: Options,
    isGone: () => boolean = () => hasDisconnected(sourceOf(request))
  ) {
    const transport = options.header && usesHeader(request.headers) ? authorization : cookies
    let presented: Presented | undefined
    const read = (): Presented => (presented ??= transport.read(store, request))
    this.session = new RequestSession(store, {
      keys: () => read().keys,
      guestKey: () => read().guestKey,
      isInOldCookie: (key) => read().inOldCookie?.includes(key) === true,
      isGone,
      isPrefetch: () => isPrefetch(request)
    })
    if (isHandshake(request)) this.session.withoutHeaders()
    this.#request = request
    this.#options = options
    this.#transport = transport
  }

  /** Never fails, and may be called again: a hook that fails leaves the client with no response. */
  respond(response: Response): Effect.Effect<Response> {
    if (this.#ending !== undefined) return this.decorate(response, this.#ending)
    const responded = Effect.flatMap(this.session.respond(outcomeOf(response.status)), (ending) => {
      this.#ending = ending
      if (ending.failure === undefined) return afterOtherReplies(this.decorate(response, ending))
      return Effect.flatMap(this.#refuse(ending.failure), (refusal) => this.decorate(refusal, ending))
    })
    // The request protects its commit. This also protects the note of its ending, which a second call depends on.
    return Effect.uninterruptible(responded)
  }

  #refuse(cause: Cause.Cause<SessionError>): Effect.Effect<Response> {
    const crashed = (cause: Cause.Cause<unknown>): Effect.Effect<Response> =>
      Effect.as(Effect.logError("The session was not saved.", cause), HttpServerResponse.empty({ status: 500 }))
    const error = Option.getOrUndefined(Cause.findErrorOption(cause))
    if (error === undefined) return crashed(cause)
    const answer = Effect.suspend(() => {
      const given = (this.#options.onError ?? HttpServerRespondable.toResponse)(error)
      // On Effect 4 a bare response is no effect, and running one would end the fiber with the request unanswered.
      return Effect.isEffect(given) ? given : Effect.die(badSetting("onError", "must give Effect.succeed(response)."))
    })
    return Effect.catchCause(Effect.andThen(logUnsaved(error), answer), crashed)
  }

  /** Gives a response the cookies and the cache headers that the ending calls for. */
  decorate(response: Response, ending: Ending): Effect.Effect<Response> {
    const { notice, used } = ending
    if (response === this.#decorated) return Effect.succeed(response)
    const { store } = this.session
    let result = response
    for (const amend of this.session.peek(amendments) ?? []) result = amend(result)
    if (used && this.#options.header) result = varyOn(result, "Authorization")
    if (used) {
      // Many CDNs ignore `Vary`.
      const policy = guardedRequests.has(sourceOf(this.#request)) ? "no-store" : "private"
      result = withDefaultPolicy(varyOn(result, "Cookie"), policy)
    }
    if (notice !== undefined) {
      result = keepPrivate(this.#transport.write(store, this.#request, result, { ...ending, notice }))
    }
    this.#decorated = result
    const setsCookie = notice !== undefined && this.#transport === cookies
    return setsCookie ? Effect.as(warnIfPlainHttp(store, this.#request), result) : Effect.succeed(result)
  }
}

/**
 * The exchanges whose handler failed, by their request. They still wait for the response, so a retry from outside the
 * middleware must go on with them: a second exchange would have both attempts saved.
 */
const failed = new WeakMap<object, ReadonlyArray<Exchange>>()

const exchangeFor = (request: HttpServerRequest.HttpServerRequest, store: Store, options: Options): Exchange => {
  const earlier = failed
    .get(sourceOf(request))
    ?.find(({ session }) => session.store === store && session.awaitsHeaders())
  if (earlier === undefined) return new Exchange(request, store, options)
  earlier.session.restart()
  return earlier
}

/** Where a middleware finds its store, and where it provides the session. */
export interface Wiring<StoreId, SessionId> {
  readonly storeTag: Context.Key<StoreId, Store>
  readonly sessionTag: Context.Key<SessionId, RequestSession>
  /** A store that was chosen when the routes were built, which the app then gets under `storeTag`. */
  readonly store?: Store
}

/** Runs an app with a session. */
export const around = <E, R, StoreId, SessionId>(
  app: App<E, R>,
  { sessionTag, store: chosen, storeTag }: Wiring<StoreId, SessionId>,
  options: Options
): App<E, Exclude<R, SessionId> | StoreId> =>
  Effect.uninterruptibleMask((restore) =>
    withContext((outside) => {
      const store = chosen ?? Context.getUnsafe(outside, storeTag)
      // Applied twice, the inner middleware would save behind the outer one's back.
      if (Option.getOrUndefined(Context.getOption(outside, sessionTag))?.store === store) return restore(app)
      const request = Context.getUnsafe(outside, HttpServerRequest.HttpServerRequest)
      const exchange = exchangeFor(request, store, options)
      const withStore = chosen === undefined ? outside : Context.add(outside, storeTag, chosen)
      const inside = Context.add(withStore, sessionTag, exchange.session)
      const respond = (response: Response): Effect.Effect<Response> => exchange.respond(response)
      return Effect.matchCauseEffect(runHooked(restore(app), inside, respond), {
        // The hook alone is not enough: it does not run when a serve-level middleware answers by itself.
        onSuccess: respond,
        // Only the hook learns a failure's status, but a logout does not depend on it.
        onFailure: (cause) => {
          failed.set(sourceOf(request), [...(failed.get(sourceOf(request)) ?? []), exchange])
          return Effect.andThen(Effect.ignore(exchange.session.settle("Failed")), Effect.failCause(cause))
        }
      })
    })
  ) as App<E, Exclude<R, SessionId> | StoreId>

/** Runs an app with the main session, from a store that was chosen when the routes were built. */
export const aroundWith = <E, R>(store: Store, app: App<E, R>, options: Options): App<E, Exclude<R, CurrentSession>> =>
  around(app, { storeTag: Store, sessionTag: Current, store }, options) as App<E, Exclude<R, CurrentSession>>
