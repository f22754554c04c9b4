// Gathers calls from many fibers into batches, and runs each batch in a fiber of its own.
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"
import { budgetsOf } from "../budgets.js"

const maxBatch = 256

/** Runs a statement away from its caller's fiber. */
export type Runner = <A>(statement: Effect.Effect<A, unknown>) => Promise<A>

/** Builds a runner that gives up some time after a caller has, which frees the connection. */
export const makeRunner = (timeout: number): Effect.Effect<Runner, never, Scope.Scope> =>
  Effect.map(
    FiberSet.makeRuntime<never>(),
    (fork) =>
      <A>(statement: Effect.Effect<A, unknown>) =>
        new Promise<A>((resolve, reject) =>
          fork(Effect.exit(Effect.timeout(statement, budgetsOf(timeout).sqlBatch))).addObserver((exit) =>
            Exit.match(Exit.isSuccess(exit) ? exit.value : Exit.failCause(exit.cause), {
              onSuccess: (value) => resolve(value),
              onFailure: (cause) => reject(Cause.squash(cause))
            })
          )
        )
  )

/**
 * Gathers the calls of one turn of the event loop into one run of `execute`. A call never joins a batch that has
 * started, so it sees every commit acknowledged before it was made.
 */
export const batched = <I, O>(execute: (inputs: ReadonlyArray<I>) => Promise<O>): ((input: I) => Promise<O>) => {
  let open: { readonly inputs: Array<I>; readonly done: Promise<O> } | undefined
  return (input) => {
    if (open === undefined || open.inputs.length >= maxBatch) {
      const inputs: Array<I> = []
      const done = new Promise(setImmediate).then(() => {
        if (open?.inputs === inputs) open = undefined
        return execute(inputs)
      })
      open = { inputs, done }
    }
    open.inputs.push(input)
    return open.done
  }
}
