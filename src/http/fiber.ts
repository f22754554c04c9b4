import { Effect, type Fiber, type FiberId, type FiberRef, FiberRefs } from "effect"

/** The running fiber, with the setters that `Effect.locally` is made of. */
export interface RequestFiber extends Fiber.RuntimeFiber<unknown, unknown> {
  readonly setFiberRef: <A>(ref: FiberRef.FiberRef<A>, value: A) => void
  readonly setFiberRefs: (refs: FiberRefs.FiberRefs) => void
}

/** Runs `f` with the fiber that is handling the request. */
export const withRequestFiber = <A, E, R>(f: (fiber: RequestFiber) => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.withFiberRuntime((fiber) => f(fiber as unknown as RequestFiber))

/**
 * Like `setFiberRef`, for a ref the fiber may not have yet. V8 learns at start-up to allocate the array literal Effect
 * uses for that in old space, where it keeps the whole request alive until a full collection. `Array.of` escapes this.
 */
export const addFiberRef = <A>(fiber: RequestFiber, ref: FiberRef.FiberRef<A>, value: A): void => {
  const refs = fiber.getFiberRefs()
  if (refs.locals.has(ref)) return fiber.setFiberRef(ref, value)
  const entry = Array.of<FiberId.FiberId | A>(fiber.id(), value)
  fiber.setFiberRefs(FiberRefs.unsafeMake(new Map(refs.locals).set(ref, Array.of(entry) as never)))
}
