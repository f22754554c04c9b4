// How a request's fiber is hooked and given services on Effect 3. Effect 4's twin has the same exports.
import * as HttpApp from "@effect/platform/HttpApp"
import type { HttpServerResponse } from "@effect/platform/HttpServerResponse"
import type { HttpServerRequest } from "@effect/platform/HttpServerRequest"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type * as FiberId from "effect/FiberId"
import * as FiberRef from "effect/FiberRef"
import * as FiberRefs from "effect/FiberRefs"
import * as Option from "effect/Option"
import type { Scope } from "effect/Scope"

export type { Default as App } from "@effect/platform/HttpApp"

/** The running fiber, with the setters that `Effect.locally` is made of. */
export interface RequestFiber extends Fiber.RuntimeFiber<unknown, unknown> {
  readonly setFiberRef: <A>(ref: FiberRef.FiberRef<A>, value: A) => void
  readonly setFiberRefs: (refs: FiberRefs.FiberRefs) => void
}

/** Runs `f` with the fiber that is handling the request. */
export const withRequestFiber = <A, E, R>(f: (fiber: RequestFiber) => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.withFiberRuntime((fiber) => f(fiber as RequestFiber))

/** The fiber's services. */
export const contextOf = (fiber: RequestFiber): Context.Context<never> => fiber.currentContext

/** Replaces the fiber's services: what `Effect.provideService` does, without its twenty steps. */
export const setContext = (fiber: RequestFiber, context: Context.Context<never>): void =>
  fiber.setFiberRef(FiberRef.currentContext, context)

/**
 * Like `setFiberRef`, for a ref the fiber may not have yet. V8 learns at start-up to allocate the array literal Effect
 * uses for that in old space, where it keeps the whole request alive until a full collection. `Array.of` escapes this.
 */
const addFiberRef = <A>(fiber: RequestFiber, ref: FiberRef.FiberRef<A>, value: A): void => {
  const refs = fiber.getFiberRefs()
  if (refs.locals.has(ref)) return fiber.setFiberRef(ref, value)
  const entry = Array.of<FiberId.FiberId | A>(fiber.id(), value)
  fiber.setFiberRefs(FiberRefs.unsafeMake(new Map(refs.locals).set(ref, Array.of(entry) as never)))
}

/** Has `hook` run, after those added so far, just before the response is sent. */
export const beforeResponse = (
  fiber: RequestFiber,
  hook: (response: HttpServerResponse) => Effect.Effect<HttpServerResponse>
): void => {
  const earlier = fiber.getFiberRef(HttpApp.currentPreResponseHandlers)
  const hooks: HttpApp.PreResponseHandler = Option.isNone(earlier)
    ? (_, response) => hook(response)
    : (request, response) => Effect.flatMap(earlier.value(request, response), hook)
  addFiberRef(fiber, HttpApp.currentPreResponseHandlers, Option.some(hooks))
}

/** Serves an app to web requests, with the services and the clock of the fiber that runs this. */
export const webHandler = <E>(
  app: Effect.Effect<HttpServerResponse, E, HttpServerRequest | Scope>
): Effect.Effect<(request: Request) => Promise<Response>> =>
  Effect.map(Effect.runtime<never>(), (runtime) => HttpApp.toWebHandlerRuntime(runtime)(app))

/** Whether a hook that is added later, such as CORS's, may overwrite the `Vary` that ours set. */
export const laterHooksOverwriteVary: boolean = true
