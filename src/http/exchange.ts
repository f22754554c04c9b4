import { HttpApp, HttpServerRequest, HttpServerRespondable, HttpServerResponse } from "@effect/platform"
import { Cause, Context, Effect, type Fiber, Option } from "effect"
import type { SessionError } from "../core/errors.js"
import type { Store } from "../store/service.js"
import { keepPrivate, varyOn } from "./caching.js"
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

/** The running fiber, as far as hooks need it. */
export interface RequestFiber extends Pick<Fiber.RuntimeFiber<unknown, unknown>, "currentContext" | "getFiberRef"> {
  readonly setFiberRef: (
    ref: typeof HttpApp.currentPreResponseHandlers,
    value: Option.Option<HttpApp.PreResponseHandler>
  ) => void
}

/** Ties a request's session to its response: commits once, then says so in the headers. */
export class Exchange {
  readonly session: RequestSession
  readonly #request: HttpServerRequest.HttpServerRequest
  readonly #options: Options
  readonly #transport: Transport
  #hooks: unknown
  #decorated: Response | undefined

  /** Starts the exchange, hooked to run before the response is sent. */
  constructor(fiber: RequestFiber, store: Store, options: Options) {
    const request = Context.unsafeGet(fiber.currentContext, HttpServerRequest.HttpServerRequest)
    const transport = options.header && usesHeader(request.headers) ? authorization : cookies
    let keys: ReadonlyArray<string> | undefined
    this.session = new RequestSession(store, () => (keys ??= transport.read(store, request)))
    // A WebSocket's 101 carries none of our headers.
    this.session.sent = request.headers["upgrade"]?.toLowerCase() === "websocket"
    this.#request = request
    this.#options = options
    this.#transport = transport
    this.hook(fiber)
  }

  /** Makes ours the last hook, since a later one, such as CORS's, may overwrite `Vary`. */
  hook(fiber: RequestFiber): void {
    const hooks = fiber.getFiberRef(HttpApp.currentPreResponseHandlers)
    if (hooks === this.#hooks) return
    const hook: HttpApp.PreResponseHandler = Option.isNone(hooks)
      ? (_, response) => this.respond(response)
      : (request, response) => Effect.flatMap(hooks.value(request, response), (response) => this.respond(response))
    fiber.setFiberRef(HttpApp.currentPreResponseHandlers, (this.#hooks = Option.some(hook)))
  }

  /** Never fails, and may be called again: a hook that fails leaves the client with no response. */
  respond(response: Response): Effect.Effect<Response> {
    const { session } = this
    if (session.sent || !session.needsFinish(response.status)) {
      session.sent = true
      return Effect.succeed(this.#decorate(response))
    }
    return Effect.uninterruptible(
      Effect.matchCauseEffect(session.finish(response.status), {
        onFailure: (cause) => Effect.map(this.#refuse(cause), (refusal) => this.#decorate(refusal)),
        onSuccess: () =>
          session.outgoing !== undefined && this.#transport === cookies
            ? Effect.as(warnIfPlainHttp(session.store, this.#request), this.#decorate(response))
            : Effect.succeed(this.#decorate(response))
      })
    )
  }

  #refuse(cause: Cause.Cause<SessionError>): Effect.Effect<Response> {
    const crashed = (cause: Cause.Cause<unknown>): Effect.Effect<Response> =>
      Effect.as(Effect.logError("The session was not saved.", cause), HttpServerResponse.empty({ status: 500 }))
    const error = Option.getOrUndefined(Cause.failureOption(cause))
    if (error === undefined) return crashed(cause)
    const log = error._tag === "SessionInterrupted" ? Effect.logInfo : Effect.logError
    return log(`The session was not saved. ${error.message}`).pipe(
      Effect.flatMap(() => (this.#options.onError ?? HttpServerRespondable.toResponse)(error)),
      Effect.catchAllCause(crashed)
    )
  }

  #decorate(response: Response): Response {
    const { accessed, outgoing, store } = this.session
    if (!accessed || response === this.#decorated) return response
    const varied = varyOn(this.#options.header ? varyOn(response, "Authorization") : response, "Cookie")
    return (this.#decorated =
      outgoing === undefined ? varied : keepPrivate(this.#transport.write(store, this.#request, varied, outgoing)))
  }
}

/** Runs `f` with the fiber that is handling the request. */
export const withRequestFiber = <A, E, R>(f: (fiber: RequestFiber) => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.withFiberRuntime((fiber) => f(fiber as unknown as RequestFiber))

/** Runs an app with a session from the store under `storeTag`, provided under `sessionTag`. */
export const around = <E, R>(
  app: HttpApp.Default<E, R>,
  storeTag: typeof Store,
  sessionTag: Context.Tag<never, RequestSession>,
  options: Options
): HttpApp.Default<E, R> =>
  withRequestFiber((fiber) => {
    const store = Context.unsafeGet(fiber.currentContext, storeTag)
    // Applied twice, the inner middleware would save behind the outer one's back.
    if (Option.exists(Context.getOption(fiber.currentContext, sessionTag), (outer) => outer.store === store)) return app
    const exchange = new Exchange(fiber, store, options)
    const { session } = exchange
    return Effect.uninterruptibleMask((restore) =>
      Effect.matchCauseEffect(restore(Effect.provideService(app, sessionTag, session)), {
        // The hook alone is not enough: it does not run when a serve-level middleware answers by itself.
        onSuccess: (response) => {
          if (session.accessed) exchange.hook(fiber)
          return session.sent ? Effect.succeed(response) : exchange.respond(response)
        },
        // Only the hook learns a failure's status, but a logout does not depend on it.
        onFailure: (cause) => {
          if (session.accessed) exchange.hook(fiber)
          return Effect.zipRight(Effect.ignore(session.endNow()), Effect.failCause(cause))
        }
      })
    )
  })
