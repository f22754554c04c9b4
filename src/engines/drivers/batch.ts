import { Deferred, Effect, FiberId, FiberSet, type Scope } from "effect"

const maxBatch = 256

/**
 * Gathers the calls of one turn of the event loop into one run of `execute`. A call never joins a batch that has
 * started, so it sees every commit acknowledged before it was made.
 */
export const batched = <I, O>(
  timeout: number,
  execute: (inputs: ReadonlyArray<I>) => Effect.Effect<O, unknown>
): Effect.Effect<(input: I) => Effect.Effect<O, unknown>, never, Scope.Scope> =>
  Effect.map(FiberSet.makeRuntime<never>(), (run) => {
    let open: { readonly inputs: Array<I>; readonly done: Deferred.Deferred<O, unknown> } | undefined
    return (input) =>
      Effect.suspend(() => {
        if (open === undefined || open.inputs.length >= maxBatch) {
          const batch = (open = { inputs: [] as Array<I>, done: Deferred.unsafeMake<O, unknown>(FiberId.none) })
          setImmediate(() => {
            if (open === batch) open = undefined
            // Its callers have given up by then; this frees the connection.
            run(Effect.intoDeferred(Effect.timeout(execute(batch.inputs), timeout * 2), batch.done))
          })
        }
        open.inputs.push(input)
        return open.done
      })
  })
