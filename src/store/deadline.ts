import { Effect, Exit, FiberId, type Scope } from "effect"

/** Runs an effect to its exit, or gives `undefined` once its time is up; the caller need not be interruptible. */
export type Deadline = <A, E>(effect: Effect.Effect<A, E>) => Effect.Effect<Exit.Exit<A, E> | undefined>

interface Call {
  readonly due: number
  readonly expire: () => void
}

/** One timer for all calls: `Effect.timeout` costs more than a store read, and cannot end an uninterruptible wait. */
export const makeDeadline = (millis: number): Effect.Effect<Deadline, never, Scope.Scope> =>
  Effect.gen(function* () {
    const clock = yield* Effect.clock
    const busy = yield* Effect.makeLatch()
    // In order of insertion, which is the order they fall due.
    const calls = new Set<Call>()

    const watch = Effect.suspend(() => {
      for (const call of calls) {
        const wait = call.due - clock.unsafeCurrentTimeMillis()
        if (wait > 0) return Effect.sleep(wait)
        calls.delete(call)
        call.expire()
      }
      busy.unsafeClose()
      return busy.await
    })
    yield* Effect.forkScoped(Effect.interruptible(Effect.forever(watch)))

    return <A, E>(effect: Effect.Effect<A, E>) =>
      // A fiber that failed would log its raw cause at debug level, so it ends with its exit as a value.
      Effect.flatMap(Effect.forkDaemon(Effect.exit(Effect.interruptible(effect))), (fiber) =>
        Effect.async<Exit.Exit<A, E> | undefined>((resume) => {
          const call: Call = {
            due: clock.unsafeCurrentTimeMillis() + millis,
            expire: () => {
              resume(Exit.succeed(undefined))
              fiber.unsafeInterruptAsFork(FiberId.none)
            }
          }
          calls.add(call)
          busy.unsafeOpen()
          fiber.addObserver((exit) => {
            if (calls.delete(call)) resume(Exit.succeed(Exit.flatten(exit)))
          })
        })
      )
  })
