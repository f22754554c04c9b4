// How a request's fiber is hooked and given services on Effect 4. Effect 3's twin has the same exports.
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as HttpEffect from "effect/http/HttpEffect"
import type { HttpServerRequest } from "effect/http/HttpServerRequest"
import type { HttpServerResponse } from "effect/http/HttpServerResponse"
import type { Scope } from "effect/Scope"

export { withFiber as withRequestFiber } from "effect/Effect"

/** An effect that answers the current request. */
export type App<E = never, R = never> = Effect.Effect<HttpServerResponse, E, R | HttpServerRequest>

/** The fiber that is handling the request. */
export type RequestFiber = Fiber.Fiber<unknown, unknown>

/** The fiber's services. */
export const contextOf = (fiber: RequestFiber): Context.Context<never> => fiber.context

/** Replaces the fiber's services. */
export const setContext = (fiber: RequestFiber, context: Context.Context<never>): void => fiber.setContext(context)

/** Has `hook` run, after those added so far, just before the response is sent. */
export const beforeResponse = (
  fiber: RequestFiber,
  hook: (response: HttpServerResponse) => Effect.Effect<HttpServerResponse>
): void => HttpEffect.appendPreResponseHandlerUnsafe(fiber.context, (_, response) => hook(response))

/** Serves an app to web requests, with the services and the clock of the fiber that runs this. */
export const webHandler = <E>(
  app: Effect.Effect<HttpServerResponse, E, HttpServerRequest | Scope>
): Effect.Effect<(request: Request) => Promise<Response>> =>
  Effect.map(Effect.context<never>(), (context) =>
    HttpEffect.toWebHandlerWith<never, HttpServerRequest | Scope>(context)(app)
  )

/** Whether a hook that is added later, such as CORS's, may overwrite the `Vary` that ours set. */
export const laterHooksOverwriteVary: boolean = false
