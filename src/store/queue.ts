import { Deferred, Effect, Exit, FiberId } from "effect"
import { type SessionError, SessionStoreError } from "../core/errors.js"
import type { Stored } from "../core/state.js"

/** Runs commits to one record in turn, each starting from what the one before it wrote. */
export type CommitQueue = (
  base: Stored,
  commit: (latest: Stored) => Effect.Effect<Stored | undefined, SessionError>
) => Effect.Effect<Stored | undefined, SessionError>

/** Builds a queue; its callers must be uninterruptible. */
export const makeQueue = (): CommitQueue => {
  const last = new Map<string, Deferred.Deferred<Stored | undefined, SessionStoreError>>()
  return (base, commit) =>
    Effect.suspend(() => {
      const before = last.get(base.id)
      const turn = Deferred.unsafeMake<Stored | undefined, SessionStoreError>(FiberId.none)
      last.set(base.id, turn)
      const run = before === undefined ? commit(base) : Effect.flatMap(before, (latest) => commit(latest ?? base))
      return Effect.flatMap(Effect.exit(run), (exit) => {
        if (last.get(base.id) === turn) last.delete(base.id)
        const error = Exit.isFailure(exit) && exit.cause._tag === "Fail" ? exit.cause.error : undefined
        // An outage fails the whole line at once, so that nobody waits out one deadline after another.
        const outage = error instanceof SessionStoreError && error.reason !== "Contention"
        const written = Exit.isSuccess(exit) && exit.value?.id === base.id ? exit.value : undefined
        Deferred.unsafeDone(turn, outage ? Exit.fail(error) : Exit.succeed(written))
        return exit
      })
    })
}
