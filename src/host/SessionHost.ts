/**
 * Sessions inside another framework, such as Hono, Express or Next.js, where Effect runs through a `ManagedRuntime`.
 * `run` does there what the middleware does on Effect's own server.
 */
import * as HttpServerRequest from "#effect/http/HttpServerRequest"
import * as HttpServerRespondable from "#effect/http/HttpServerRespondable"
import * as HttpServerResponse from "#effect/http/HttpServerResponse"
import * as Cause from "#effect/Cause"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "#effect/Option"
import { callersRequest, type InRequest } from "#port/asyncContext"
import { hasDisconnected } from "../http/socket.js"
import { Exchange, logUnsaved, outcomeOf } from "../http/exchange.js"
import { Current, type Outcome } from "../request/request.js"
import type { CurrentSession } from "../request/service.js"
import { type SessionError, SessionInterrupted } from "../session/SessionError.js"
import { type SessionStore, Store } from "../store/service.js"
import type { Host } from "./hostTypes.js"
import { requestOf } from "./incoming.js"
import { handOver, responseOf, takesCookies } from "./outgoing.js"

export type { CookieAttributes, Host } from "./hostTypes.js"

/** What frameworks throw to redirect: Next.js an error with a digest, React Router a `Response`, SvelteKit an object. */
interface Thrown {
  readonly digest?: unknown
  readonly status?: unknown
  readonly location?: unknown
}

const isRedirect = (defect: unknown): boolean => {
  if (typeof defect !== "object" || defect === null) return false
  const { digest, location, status }: Thrown = defect
  if (typeof digest === "string") return digest.startsWith("NEXT_REDIRECT")
  const hasTarget = defect instanceof Response || typeof location === "string"
  return hasTarget && typeof status === "number" && status >= 300 && status < 400
}

/** An error counts as the response that Effect's own server would have made of it, and a thrown redirect as a success. */
const outcomeOfExit = (exit: Exit.Exit<unknown, unknown>): Effect.Effect<Outcome> => {
  if (Exit.isSuccess(exit)) return Effect.succeed("Succeeded")
  const error = Cause.findErrorOption(exit.cause)
  if (Option.isNone(error)) return Effect.succeed(isRedirect(Cause.squash(exit.cause)) ? "Succeeded" : "Failed")
  const response = HttpServerRespondable.toResponseOrElse(error.value, HttpServerResponse.empty({ status: 500 }))
  return Effect.map(response, ({ status }) => outcomeOf(status))
}

/** Commits, and gives the host what its response must say. */
const finish = (
  exchange: Exchange,
  host: Host,
  inRequest: InRequest,
  outcome: Outcome
): Effect.Effect<void, SessionError> =>
  Effect.gen(function* () {
    const isOpen = (): boolean => inRequest(() => takesCookies(host))
    // An effect that sent the response itself has left no way to tell the client of a new key.
    const tooLate = !isOpen() && exchange.session.hasChanges()
    const ending = yield* exchange.session.respond(isOpen() ? outcome : "Failed")
    if (isOpen()) {
      const response = inRequest(() => responseOf(host))
      const decorated = yield* exchange.decorate(response, ending)
      inRequest(() => handOver(host, response, decorated))
    }
    if (ending.failure !== undefined) return yield* Effect.failCause(ending.failure)
    if (tooLate) return yield* new SessionInterrupted({ reason: "HeadersSent" })
  })

/**
 * Runs an effect with the session of a framework's request, commits it, and gives the framework the cookies.
 *
 * A failed commit fails with its `SessionError`, in place of the effect's own result. A thrown redirect is committed
 * like a success, and then thrown on. Any other crash saves nothing but a logout.
 *
 * @example
 * ```ts
 * import { ManagedRuntime, Schema } from "effect"
 * import { CurrentSession, Session, SessionHost } from "effect-session"
 * import * as MemoryStore from "effect-session/MemoryStore"
 *
 * const runtime = ManagedRuntime.make(MemoryStore.layer())
 * const Visits = Session.field("visits", Schema.Number, { default: () => 0 })
 * const visit = CurrentSession.update(Visits, (n) => n + 1)
 *
 * export const handler = async (request: Request): Promise<Response> => {
 *   const headers = new Headers()
 *   const visits = await runtime.runPromise(SessionHost.run({ request, response: headers }, visit))
 *   return new Response(`visit ${visits}`, { headers })
 * }
 * ```
 */
export const run = <A, E, R>(
  host: Host,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<
  A,
  E | SessionError,
  Exclude<R, CurrentSession | HttpServerRequest.HttpServerRequest> | SessionStore
> => {
  const findRequest = callersRequest()
  return Effect.uninterruptibleMask((restore) =>
    Effect.gen(function* () {
      const inRequest = yield* findRequest
      const request = inRequest(() => requestOf(host))
      const isGone = (): boolean => inRequest(() => hasDisconnected(host.request ?? {}))
      const exchange = new Exchange(request, yield* Store, {}, isGone)
      if (!inRequest(() => takesCookies(host))) exchange.session.withoutHeaders()
      const services = Context.make(Current, exchange.session).pipe(
        Context.add(HttpServerRequest.HttpServerRequest, request)
      )
      const exit = yield* Effect.exit(restore(Effect.provide(effect, services)))
      const outcome = yield* outcomeOfExit(exit)
      const finished = finish(exchange, host, inRequest, outcome)
      // A crash must reach the framework, even if the logout before it failed too.
      yield* outcome === "Succeeded" ? finished : Effect.catch(finished, logUnsaved)
      return yield* exit
    })
  )
}
