import * as HttpServerRequest from "#effect/http/HttpServerRequest"
import * as HttpServerRespondable from "#effect/http/HttpServerRespondable"
import * as HttpServerResponse from "#effect/http/HttpServerResponse"
import * as Cause from "#effect/Cause"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import type { SessionError } from "../session/SessionError.js"
import type { SessionStore, Store } from "../store/service.js"
import { keepPrivate, varyOn } from "./caching.js"
import {
  type App,
  beforeResponse,
  contextOf,
  laterHooksOverwriteVary,
  type RequestFiber,
  setContext,
  withRequestFiber
} from "#port/http"
import { warnIfPlainHttp } from "./plainHttp.js"
import { RequestSession } from "./request.js"
import { authorization, cookies, type Transport, usesHeader } from "./transport.js"

type Response = HttpServerResponse.HttpServerResponse

/** Options for the middleware. */
export interface Options {
  /** Also serve clients that send `Authorization: Session <key>` instead of a cookie. Default: false. */
  readonly header?: boolean | undefined
  /** Answers in place of a response whose session could not be committed. Default: the error's own 503, 400 or 500. */
  readonly onError?: ((error: SessionError) => Effect.Effect<Response>) | undefined
}

const isHandshake = ({ headers, method }: HttpServerRequest.HttpServerRequest): boolean =>
  headers["upgrade"]?.toLowerCase() === "websocket" && method === "GET" && /upgrade/i.test(headers["connection"] ?? "")

/** Ties a request's session to its response: commits once, then says so in the headers. */
export class Exchange {
  readonly session: RequestSession
  readonly #request: HttpServerRequest.HttpServerRequest
  readonly #options: Options
  readonly #transport: Transport
  #decorated: Response | undefined

  /** Starts the exchange, hooked to run before the response is sent. */
  constructor(fiber: RequestFiber, store: Store, options: Options) {
    const request = Context.getUnsafe(contextOf(fiber), HttpServerRequest.HttpServerRequest)
    const transport = options.header && usesHeader(request.headers) ? authorization : cookies
    let keys: ReadonlyArray<string> | undefined
    this.session = new RequestSession(store, () => (keys ??= transport.read(store, request)))
    // A WebSocket's 101 carries none of our headers.
    this.session.sent = isHandshake(request)
    this.#request = request
    this.#options = options
    this.#transport = transport
    this.hook(fiber)
  }

  /** Makes ours the last hook, since a later one, such as CORS's, may overwrite `Vary`. */
  hook(fiber: RequestFiber): void {
    beforeResponse(fiber, (response) => this.respond(response))
  }

  /** Never fails, and may be called again: a hook that fails leaves the client with no response. */
  respond(response: Response): Effect.Effect<Response> {
    const { session } = this
    if (session.sent || !session.needsFinish(response.status)) {
      session.sent = true
      return this.#decorate(response)
    }
    return Effect.uninterruptible(
      Effect.matchCauseEffect(session.finish(response.status), {
        onFailure: (cause) => Effect.flatMap(this.#refuse(cause), (refusal) => this.#decorate(refusal)),
        onSuccess: () => this.#decorate(response)
      })
    )
  }

  #refuse(cause: Cause.Cause<SessionError>): Effect.Effect<Response> {
    const crashed = (cause: Cause.Cause<unknown>): Effect.Effect<Response> =>
      Effect.as(Effect.logError("The session was not saved.", cause), HttpServerResponse.empty({ status: 500 }))
    const error = Option.getOrUndefined(Cause.findErrorOption(cause))
    if (error === undefined) return crashed(cause)
    const log = error._tag === "SessionInterrupted" ? Effect.logInfo : Effect.logError
    return log(`The session was not saved. ${error.message}`).pipe(
      Effect.flatMap(() => (this.#options.onError ?? HttpServerRespondable.toResponse)(error)),
      Effect.catchCause(crashed)
    )
  }

  #decorate(response: Response): Effect.Effect<Response> {
    const { accessed, outgoing, store } = this.session
    if (!accessed || response === this.#decorated) return Effect.succeed(response)
    const varied = varyOn(this.#options.header ? varyOn(response, "Authorization") : response, "Cookie")
    if (outgoing === undefined) return Effect.succeed((this.#decorated = varied))
    const told = (this.#decorated = keepPrivate(this.#transport.write(store, this.#request, varied, outgoing)))
    return Effect.as(this.#transport === cookies ? warnIfPlainHttp(store, this.#request) : Effect.void, told)
  }
}

/** Runs an app with a session from the store under `storeTag`, provided under `sessionTag`. */
export const around = <E, R, Provided>(
  app: App<E, R>,
  storeTag: typeof Store,
  sessionTag: Context.Key<Provided, RequestSession>,
  options: Options
): App<E, Exclude<R, Provided> | SessionStore> =>
  Effect.uninterruptibleMask((restore) =>
    withRequestFiber((fiber) => {
      const outside = contextOf(fiber)
      const store = Context.getUnsafe(outside, storeTag)
      // Applied twice, the inner middleware would save behind the outer one's back.
      if (Option.getOrUndefined(Context.getOption(outside, sessionTag))?.store === store) return restore(app)
      const exchange = new Exchange(fiber, store, options)
      const { session } = exchange
      setContext(fiber, Context.add(outside, sessionTag, session))
      const leave = (): void => {
        setContext(fiber, outside)
        if (laterHooksOverwriteVary && session.accessed) exchange.hook(fiber)
      }
      return Effect.matchCauseEffect(restore(app), {
        // The hook alone is not enough: it does not run when a serve-level middleware answers by itself.
        onSuccess: (response) => {
          leave()
          return session.sent ? Effect.succeed(response) : exchange.respond(response)
        },
        // Only the hook learns a failure's status, but a logout does not depend on it.
        onFailure: (cause) => {
          leave()
          return Effect.andThen(Effect.ignore(session.endNow()), Effect.failCause(cause))
        }
      })
    })
  ) as App<E, Exclude<R, Provided> | SessionStore>
