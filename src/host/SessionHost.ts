/**
 * Sessions inside another framework, such as TanStack Start, Next.js, React Router, SvelteKit, Hono, Express or Fastify.
 * `make` does there what the middleware does on Effect's own server. `run` serves one effect, on a runtime of your own.
 */
import type * as HttpServerRequest from "#effect/http/HttpServerRequest"
import * as Effect from "#effect/Effect"
import type * as Layer from "#effect/Layer"
import { callersRequest } from "#port/asyncContext"
import type { CurrentSession } from "../request/service.js"
import type { SessionError } from "../session/SessionError.js"
import type { SessionStore } from "../store/service.js"
import { call } from "./call.js"
import type { Host, Options, Sessions } from "./hostTypes.js"
import { warnIfSliding } from "./jar.js"
import { sessionsNamed } from "./sessions.js"

export type { CookieAttributes, Host, Options, Sessions } from "./hostTypes.js"

/**
 * Makes the process's sessions from a Layer that provides a store, and any other services that your effects use.
 *
 * The Layer is built on first use, and only once for each `name`, however often this call is evaluated. So give each
 * Layer a name of its own. A build that fails is tried again by the next call.
 *
 * @example
 * ```ts
 * import { Schema } from "effect"
 * import { CurrentSession, Session, SessionHost } from "effect-session"
 * import * as MemoryStore from "effect-session/MemoryStore"
 *
 * const sessions = SessionHost.make("app", MemoryStore.layer())
 * const Visits = Session.field("visits", Schema.Number, { default: () => 0 })
 *
 * const page = async () => new Response(`visit ${await sessions.run(CurrentSession.update(Visits, (n) => n + 1))}`)
 *
 * export const handler = (request: Request) => sessions.web(request, page)
 * ```
 */
export const make = <R, E>(
  name: string,
  layer: Layer.Layer<R | SessionStore, E>,
  options: Options<NoInfer<R> | SessionStore> = {}
): Sessions<R | SessionStore> =>
  sessionsNamed(name, layer, options as Options<SessionStore>) as unknown as Sessions<R | SessionStore>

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
  return Effect.flatMap(findRequest, (inRequest) => {
    // A host with only cookies may be one object for every request, so it says nothing of which request this is.
    const identity = inRequest(() => ("getCookies" in host ? undefined : host.request.headers))
    const isReadOnly = "getCookies" in host && host.setCookie === undefined
    return Effect.andThen(isReadOnly ? warnIfSliding : Effect.void, call({ host, inRequest, identity }, effect))
  })
}
