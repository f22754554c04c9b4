// How a request is given services and a hook for its response on Effect 4. Effect 3's twin has the same exports.
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as HttpEffect from "effect/http/HttpEffect"
import type { HttpServerRequest } from "effect/http/HttpServerRequest"
import type { HttpServerResponse } from "effect/http/HttpServerResponse"
import type { Scope } from "effect/Scope"

/** An effect that answers the current request. */
export type App<E = never, R = never> = Effect.Effect<HttpServerResponse, E, R | HttpServerRequest>

/** Runs an app with other services, and has `hook` run just before the response is sent. */
export const runHooked = <A, E, R>(
  app: Effect.Effect<A, E, R>,
  services: Context.Context<never>,
  hook: (response: HttpServerResponse) => Effect.Effect<HttpServerResponse>
): Effect.Effect<A, E, R> =>
  Effect.updateContext(app, (outside: Context.Context<R>) => {
    HttpEffect.appendPreResponseHandlerUnsafe(outside, (_, response) => hook(response))
    return services as Context.Context<R>
  })

/** Serves an app to web requests, with the services and the clock of the fiber that runs this. */
export const webHandler = <E>(
  app: Effect.Effect<HttpServerResponse, E, HttpServerRequest | Scope>
): Effect.Effect<(request: Request) => Promise<Response>> =>
  Effect.map(Effect.context<never>(), (context) =>
    HttpEffect.toWebHandlerWith<never, HttpServerRequest | Scope>(context)(app)
  )
