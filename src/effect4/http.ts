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

/**
 * Gives the fiber other services, and has `hook` run just before the response is sent. It gives the function that puts
 * the services back.
 */
export const enter = (
  fiber: RequestFiber,
  context: Context.Context<never>,
  hook: (response: HttpServerResponse) => Effect.Effect<HttpServerResponse>
): (() => void) => {
  const outside = fiber.context
  HttpEffect.appendPreResponseHandlerUnsafe(outside, (_, response) => hook(response))
  fiber.setContext(context)
  return () => fiber.setContext(outside)
}

/** Serves an app to web requests, with the services and the clock of the fiber that runs this. */
export const webHandler = <E>(
  app: Effect.Effect<HttpServerResponse, E, HttpServerRequest | Scope>
): Effect.Effect<(request: Request) => Promise<Response>> =>
  Effect.map(Effect.context<never>(), (context) =>
    HttpEffect.toWebHandlerWith<never, HttpServerRequest | Scope>(context)(app)
  )
