// Limits how long a call to a driver may take. `Effect.timeout` will not do: it costs more than a read of the store,
// and it cannot end the wait inside a commit, which is uninterruptible.
import * as Effect from "#effect/Effect"
import * as Exit from "effect/Exit"
import { abandon } from "#port/runtime"
import type * as Scope from "effect/Scope"
import { type Alarm, makeAlarm } from "./alarm.js"
import { Direct } from "./direct.js"

/** Runs a call and goes on from its exit, or from `undefined` once its time is up; the caller need not be interruptible. */
export type Deadline = <A, B, E>(
  call: Effect.Effect<A, unknown>,
  then: (exit: Exit.Exit<A, unknown> | undefined, millis: number) => Effect.Effect<B, E>
) => Effect.Effect<B, E>

type Next<A, B, E> = (exit: Exit.Exit<A, unknown> | undefined) => Effect.Effect<B, E>

/** Waits for the exit that `listen` reports, or else for the alarm, and then has `giveUp` stop the call. */
const wait = <A, B, E>(
  alarm: Alarm,
  next: Next<A, B, E>,
  listen: (done: (exit: Exit.Exit<A, unknown>) => void) => unknown,
  giveUp?: () => void
): Effect.Effect<B, E> =>
  Effect.callback((resume) => {
    // Only the first `resume` counts, so a reply that comes too late is dropped.
    const cancel = alarm(() => {
      resume(Effect.suspend(() => next(undefined)))
      giveUp?.()
    })
    listen((exit) => {
      cancel()
      resume(Effect.suspend(() => next(exit)))
    })
  })

const runForked = <A, B, E>(alarm: Alarm, call: Effect.Effect<A, unknown>, next: Next<A, B, E>): Effect.Effect<B, E> =>
  // A fiber that failed would log its raw cause at debug level, so it ends with its exit as a value.
  Effect.flatMap(Effect.forkDetach(Effect.exit(Effect.interruptible(call))), (fiber) =>
    wait(
      alarm,
      next,
      (done) => fiber.addObserver((exit) => done(Exit.isSuccess(exit) ? exit.value : Exit.failCause(exit.cause))),
      () => abandon(fiber)
    )
  )

const runDirect = <A, B, E>(alarm: Alarm, call: Direct<A>, next: Next<A, B, E>): Effect.Effect<B, E> => {
  let result: A | Promise<A>
  try {
    result = call.run()
  } catch (error) {
    return next(Exit.fail(error))
  }
  if (!(result instanceof Promise)) return next(Exit.succeed(result))
  // A rejection is handled here, because an interruption could skip the wait.
  const settled = result.then(Exit.succeed<A>, Exit.fail<unknown>)
  return wait(alarm, next, (done) => settled.then(done))
}

/** Builds a deadline that gives each call `millis`. */
export const makeDeadline = (millis: number): Effect.Effect<Deadline, never, Scope.Scope> =>
  Effect.map(
    makeAlarm(millis),
    (alarm) =>
      <A, B, E>(
        call: Effect.Effect<A, unknown>,
        then: (exit: Exit.Exit<A, unknown> | undefined, millis: number) => Effect.Effect<B, E>
      ) =>
        Effect.suspend(() => {
          const started = performance.now()
          const next: Next<A, B, E> = (exit) => then(exit, performance.now() - started)
          return call instanceof Direct ? runDirect(alarm, call as Direct<A>, next) : runForked(alarm, call, next)
        })
  )
