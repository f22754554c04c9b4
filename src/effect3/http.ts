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

/** The running fiber, with the setter that `Effect.locally` is made of. */
export interface RequestFiber extends Fiber.RuntimeFiber<unknown, unknown> {
  readonly setFiberRefs: (refs: FiberRefs.FiberRefs) => void
}

type Entries = [readonly [FiberId.Single, unknown], ...Array<readonly [FiberId.Single, unknown]>]

type Hook = (response: HttpServerResponse) => Effect.Effect<HttpServerResponse>

/** Runs `f` with the fiber that is handling the request. */
export const withRequestFiber = <A, E, R>(f: (fiber: RequestFiber) => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.withFiberRuntime((fiber) => f(fiber as RequestFiber))

/** The fiber's services. */
export const contextOf = (fiber: RequestFiber): Context.Context<never> => fiber.currentContext

const hooksOf = (fiber: RequestFiber): Option.Option<HttpApp.PreResponseHandler> =>
  fiber.getFiberRef(HttpApp.currentPreResponseHandlers)

/**
 * Sets the fiber's services, and adds a hook after those so far.
 *
 * Effect's own setter would do, but it copies every ref each time, and hashes both values to compare them. V8 also
 * learns at start-up to put its array literals in old space, where they keep the whole request alive until a full
 * collection. `Array.of` escapes that.
 */
const update = (fiber: RequestFiber, context: Context.Context<never>, hook: Hook | undefined): void => {
  const id = fiber.id()
  const locals = new Map(fiber.getFiberRefs().locals)
  const set = <A>(ref: FiberRef.FiberRef<A>, value: A): void => {
    // A ref holds this fiber's value, if it has set one, and then those of its ancestors.
    const inherited = locals.get(ref)?.filter(([owner]) => owner !== id) ?? []
    locals.set(ref, Array.of<unknown>(Array.of<unknown>(id, value), ...inherited) as Entries)
  }
  set(FiberRef.currentContext, context)
  if (hook !== undefined) {
    const earlier = Option.getOrUndefined(hooksOf(fiber))
    const all: HttpApp.PreResponseHandler = (request, response) =>
      earlier === undefined ? hook(response) : Effect.flatMap(earlier(request, response), hook)
    set(HttpApp.currentPreResponseHandlers, Option.some(all))
  }
  fiber.setFiberRefs(FiberRefs.unsafeMake(locals))
}

/**
 * Gives the fiber other services, and has `hook` run just before the response is sent. It gives the function that puts
 * the services back.
 */
export const enter = (fiber: RequestFiber, context: Context.Context<never>, hook: Hook): (() => void) => {
  const outside = contextOf(fiber)
  update(fiber, context, hook)
  const ours = hooksOf(fiber)
  // A hook that was added since, such as CORS's, may overwrite `Vary`. So ours runs again after it.
  return () => update(fiber, outside, hooksOf(fiber) === ours ? undefined : hook)
}

/** Serves an app to web requests, with the services and the clock of the fiber that runs this. */
export const webHandler = <E>(
  app: Effect.Effect<HttpServerResponse, E, HttpServerRequest | Scope>
): Effect.Effect<(request: Request) => Promise<Response>> =>
  Effect.map(Effect.runtime<never>(), (runtime) => HttpApp.toWebHandlerRuntime(runtime)(app))
