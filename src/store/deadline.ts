import * as Effect from "#effect/Effect"
import * as Exit from "effect/Exit"
import * as Latch from "#effect/Latch"
import { abandon as interrupt, currentTime } from "#port/runtime"
import type * as Scope from "effect/Scope"
import { Direct } from "./direct.js"

/** Runs a call and goes on from its exit, or from `undefined` once its time is up; the caller need not be interruptible. */
export type Deadline = <A, B, E>(
  call: Effect.Effect<A, unknown>,
  then: (exit: Exit.Exit<A, unknown> | undefined, millis: number) => Effect.Effect<B, E>
) => Effect.Effect<B, E>

interface Pending {
  readonly due: number
  readonly expire: () => void
}

/** One timer for all calls: `Effect.timeout` costs more than a store read, and cannot end an uninterruptible wait. */
export const makeDeadline = (millis: number): Effect.Effect<Deadline, never, Scope.Scope> =>
  Effect.gen(function* () {
    const now = yield* currentTime
    const busy = yield* Latch.make()
    // In order of insertion, which is the order they fall due.
    const calls = new Set<Pending>()

    const watch = Effect.suspend(() => {
      for (const call of calls) {
        const wait = call.due - now()
        if (wait > 0) return Effect.sleep(wait)
        calls.delete(call)
        call.expire()
      }
      Latch.closeUnsafe(busy)
      return busy.await
    })
    yield* Effect.forkScoped(Effect.interruptible(Effect.forever(watch)))

    return <A, B, E>(
      call: Effect.Effect<A, unknown>,
      then: (exit: Exit.Exit<A, unknown> | undefined, millis: number) => Effect.Effect<B, E>
    ) =>
      Effect.suspend(() => {
        const started = performance.now()
        const next = (exit: Exit.Exit<A, unknown> | undefined): Effect.Effect<B, E> =>
          then(exit, performance.now() - started)
        const wait = (
          listen: (done: (exit: Exit.Exit<A, unknown>) => void) => unknown,
          abandon?: () => void
        ): Effect.Effect<B, E> =>
          Effect.callback((resume) => {
            const pending: Pending = {
              due: now() + millis,
              expire: () => {
                resume(Effect.suspend(() => next(undefined)))
                abandon?.()
              }
            }
            calls.add(pending)
            Latch.openUnsafe(busy)
            listen((exit) => void (calls.delete(pending) && resume(Effect.suspend(() => next(exit)))))
          })

        if (!(call instanceof Direct)) {
          // A fiber that failed would log its raw cause at debug level, so it ends with its exit as a value.
          return Effect.flatMap(Effect.forkDetach(Effect.exit(Effect.interruptible(call))), (fiber) =>
            wait(
              (done) =>
                fiber.addObserver((exit) => done(Exit.isSuccess(exit) ? exit.value : Exit.failCause(exit.cause))),
              () => interrupt(fiber)
            )
          )
        }
        let result: A | Promise<A>
        try {
          result = (call as Direct<A>).run()
        } catch (error) {
          return next(Exit.fail(error))
        }
        if (!(result instanceof Promise)) return next(Exit.succeed(result))
        // Handled before the wait, which an interruption could skip.
        const settled = result.then(Exit.succeed<A>, Exit.fail<unknown>)
        return wait((done) => settled.then(done))
      })
  })
