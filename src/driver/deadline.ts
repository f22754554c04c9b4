// Limits how long a call to a driver may take. `Effect.timeout` will not do: it costs more than a read of the store,
// and it cannot end the wait inside a commit, which is uninterruptible.
import * as Effect from "#effect/Effect"
import * as Exit from "effect/Exit"
import { abandon } from "#port/runtime"
import type * as Scope from "effect/Scope"
import { type Alarm, makeAlarm } from "./alarm.js"
import { type Direct, isDirect } from "./direct.js"

/** Goes on from a call's exit, or from `undefined` once its time is up. `millis` is how long the call took. */
type Then<A, B, E> = (exit: Exit.Exit<A, unknown> | undefined, millis: number) => Effect.Effect<B, E>

/** Runs a call for a limited time. The caller need not be interruptible. */
export type Deadline = <A, B, E>(call: Effect.Effect<A, unknown>, then: Then<A, B, E>) => Effect.Effect<B, E>

type Next<A, B, E> = (exit: Exit.Exit<A, unknown> | undefined) => Effect.Effect<B, E>

const runForked = <A, B, E>(alarm: Alarm, call: Effect.Effect<A, unknown>, next: Next<A, B, E>): Effect.Effect<B, E> =>
  // A fiber that failed would log its raw cause at debug level, so it ends with its exit as a value.
  Effect.flatMap(Effect.forkDetach(Effect.exit(Effect.interruptible(call))), (fiber) =>
    Effect.callback((resume) => {
      // Only the first `resume` counts, so a reply that comes too late is dropped.
      const cancel = alarm(() => {
        resume(Effect.suspend(() => next(undefined)))
        abandon(fiber)
      })
      fiber.addObserver((exit) => {
        cancel()
        resume(Effect.suspend(() => next(Exit.isSuccess(exit) ? exit.value : Exit.failCause(exit.cause))))
      })
    })
  )

/**
 * Gives what `next` makes of a promise, or of the alarm if that comes first.
 *
 * `next` runs one step before the waiting fiber does. So replies that arrive together are all decoded before any of
 * their responses is written, which is faster, since the code for it stays in the processor's cache.
 */
const race = <A, B, E>(alarm: Alarm, reply: Promise<A>, next: Next<A, B, E>): Promise<Effect.Effect<B, E>> =>
  new Promise((resolve) => {
    let isOver = false
    const settle = (exit: Exit.Exit<A, unknown> | undefined): void => {
      if (isOver) return
      isOver = true
      cancel()
      try {
        resolve(next(exit))
      } catch (defect) {
        resolve(Effect.die(defect))
      }
    }
    const cancel = alarm(() => settle(undefined))
    reply.then(
      (value) => settle(Exit.succeed(value)),
      (error) => settle(Exit.fail(error))
    )
  })

const runDirect = <A, B, E>(alarm: Alarm, call: Direct<A>, next: Next<A, B, E>): Effect.Effect<B, E> => {
  let result: A | Promise<A>
  try {
    result = call.run()
  } catch (error) {
    return next(Exit.fail(error))
  }
  if (!(result instanceof Promise)) return next(Exit.succeed(result))
  const outcome = race(alarm, result, next)
  return Effect.callback((resume) => void outcome.then(resume))
}

const withAlarm =
  (alarm: Alarm): Deadline =>
  <A, B, E>(call: Effect.Effect<A, unknown>, then: Then<A, B, E>) =>
    Effect.suspend(() => {
      const started = performance.now()
      const next: Next<A, B, E> = (exit) => then(exit, performance.now() - started)
      return isDirect(call) ? runDirect(alarm, call, next) : runForked(alarm, call, next)
    })

/** Builds a deadline that gives each call `millis`. */
export const makeDeadline = (millis: number): Effect.Effect<Deadline, never, Scope.Scope> =>
  Effect.map(makeAlarm(millis), withAlarm)
