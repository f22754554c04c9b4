import * as Deferred from "#effect/Deferred"
import * as Effect from "#effect/Effect"
import * as Exit from "effect/Exit"
import * as Cause from "#effect/Cause"
import * as Option from "#effect/Option"
import { type SessionError, SessionStoreError } from "../session/SessionError.js"
import type { Stored } from "../session/state.js"

/** Runs commits to one record in turn, each starting from what the one before it wrote. */
export type CommitQueue = (
  base: Stored,
  commit: (latest: Stored) => Effect.Effect<Stored | undefined, SessionError>
) => Effect.Effect<Stored | undefined, SessionError>

/** A commit's place in line. Its Deferred is costly, so it is made only when another commit has to wait. */
interface Turn {
  done: Deferred.Deferred<Stored | undefined, SessionStoreError> | undefined
}

/** Builds a queue; its callers must be uninterruptible, and must run the effect as soon as they have it. */
export const makeQueue = (): CommitQueue => {
  const last = new Map<string, Turn>()
  return (base, commit) => {
    const [before, turn]: [Turn | undefined, Turn] = [last.get(base.id), { done: undefined }]
    last.set(base.id, turn)
    const leave = (outcome: Exit.Exit<Stored | undefined, SessionStoreError>): void => {
      if (last.get(base.id) === turn) last.delete(base.id)
      if (turn.done !== undefined) Deferred.doneUnsafe(turn.done, outcome)
    }
    const latest: Effect.Effect<Stored | undefined, SessionStoreError> =
      before === undefined ? Effect.succeed(base) : Deferred.await((before.done = Deferred.makeUnsafe()))
    return Effect.matchCauseEffect(
      Effect.flatMap(latest, (latest) => commit(latest ?? base)),
      {
        onSuccess: (written) => {
          leave(Exit.succeed(written?.id === base.id ? written : undefined))
          return Effect.succeed(written)
        },
        onFailure: (cause) => {
          const error = Option.getOrUndefined(Cause.findErrorOption(cause))
          // An outage fails the whole line at once, so that nobody waits out one deadline after another.
          const outage = error instanceof SessionStoreError && error.reason !== "Contention"
          leave(outage ? Exit.fail(error) : Exit.succeed(undefined))
          return Effect.failCause(cause)
        }
      }
    )
  }
}
