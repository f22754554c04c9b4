// Frameworks find the current request through `AsyncLocalStorage`. On Effect 3, a fiber that another one wakes goes on in
// the waker's context, and so in another visitor's request. Effect 4's twin has the same exports.
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as FiberId from "effect/FiberId"
import * as FiberRef from "effect/FiberRef"
import * as Option from "effect/Option"
import { AsyncLocalStorage } from "#node"

/** Calls a function in the asynchronous context of one request. */
export type InRequest = <A>(f: () => A) => A

/** Has an effect's fibers always go on in the request in which the effect starts, whoever wakes them. */
export const stayingInRequest = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.suspend(() => {
    const inRequest = AsyncLocalStorage.snapshot()
    return Effect.locallyWith(effect, FiberRef.currentScheduler, (scheduler) => ({
      shouldYield: (fiber) => scheduler.shouldYield(fiber),
      scheduleTask: (task, ...rest) => scheduler.scheduleTask(() => inRequest(task), ...rest)
    }))
  })

/** Fibers are numbered in the order in which they start, so drawing a number marks a moment among them. */
const markAmongFibers = (): number => FiberId.unsafeMake().id

/** The number of the fiber that gave this one its services, which is usually the one that `runPromise` started. */
const originOf = (fiber: Fiber.RuntimeFiber<unknown, unknown>): number => {
  const [origin] = fiber.getFiberRefs().locals.get(FiberRef.currentContext)?.[0] ?? []
  return origin?._tag === "Runtime" ? origin.id : fiber.id().id
}

/**
 * Call this while making an effect, and run the result when that effect starts, to find the request that it serves.
 *
 * An effect that is made and at once handed to a runtime serves the request in which it was made, whatever it waits for
 * before it starts. One that is kept may serve many, so it serves the request in which it starts. The two must be told
 * apart, because a module's top level often runs inside the first visitor's request.
 */
export const callersRequest = (): Effect.Effect<InRequest> => {
  const whenMade = AsyncLocalStorage.snapshot()
  const maker = Option.getOrUndefined(Fiber.getCurrentFiber())
  const turnBegan = markAmongFibers()
  let turnEnded = Infinity
  queueMicrotask(() => {
    turnEnded = markAmongFibers()
  })
  return Effect.withFiberRuntime((fiber) => {
    const origin = originOf(fiber)
    const isRunByItsMaker = fiber === maker || (origin > turnBegan && origin < turnEnded)
    return Effect.succeed(isRunByItsMaker ? whenMade : AsyncLocalStorage.snapshot())
  })
}
