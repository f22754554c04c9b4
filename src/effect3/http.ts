// How a request is given services and a hook for its response on Effect 3. Effect 4's twin has the same exports.
import * as HttpApp from "@effect/platform/HttpApp"
import type { HttpServerResponse } from "@effect/platform/HttpServerResponse"
import type { HttpServerRequest } from "@effect/platform/HttpServerRequest"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import type { Scope } from "effect/Scope"

export type { Default as App } from "@effect/platform/HttpApp"

type Hook = (response: HttpServerResponse) => Effect.Effect<HttpServerResponse>

const hooks = FiberRef.get(HttpApp.currentPreResponseHandlers)

const beforeResponse = (hook: Hook): Effect.Effect<void> =>
  HttpApp.appendPreResponseHandler((_, response) => hook(response))

/** Runs an app with other services, and has `hook` run just before the response is sent. */
export const runHooked = <A, E, R>(
  app: Effect.Effect<A, E, R>,
  services: Context.Context<never>,
  hook: Hook
): Effect.Effect<A, E, R> =>
  Effect.flatMap(Effect.zipRight(beforeResponse(hook), hooks), (ours) => {
    // Hooks run in the order of their adding, and a later one, such as CORS's, may overwrite `Vary`. Ours then runs again.
    const stayLast = Effect.flatMap(hooks, (now) => (now === ours ? Effect.void : beforeResponse(hook)))
    return Effect.ensuring(Effect.locally(app, FiberRef.currentContext, services), stayLast)
  })

/** Serves an app to web requests, with the services and the clock of the fiber that runs this. */
export const webHandler = <E>(
  app: Effect.Effect<HttpServerResponse, E, HttpServerRequest | Scope>
): Effect.Effect<(request: Request) => Promise<Response>> =>
  Effect.map(Effect.runtime<never>(), (runtime) => HttpApp.toWebHandlerRuntime(runtime)(app))
