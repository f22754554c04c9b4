// What every call to a driver passes through, so that no driver needs deadlines, errors or metrics of its own.
import { mapSteps, meter as makeMeter } from "#port/runtime"
import * as Effect from "#effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import type * as Stream from "#effect/Stream"
import { type SessionDataError, SessionStoreError } from "../session/SessionError.js"
import { makeDeadline } from "./deadline.js"
import { classify, timedOut, unavailable } from "./failure.js"
import * as SessionMetrics from "./SessionMetrics.js"
import type { Settings } from "../settings/settings.js"

/** Adds to one of `SessionMetrics`. */
export type Meter = typeof makeMeter extends Effect.Effect<infer Update> ? Update : never

type Call<A> = Effect.Effect<A, unknown>

/** Gives a driver's calls a deadline, a typed error, metrics and, if asked for, spans. */
export interface Guard {
  /** Gets a record, and goes on with `open`. */
  readonly load: <A, B>(call: Call<A>, open: (record: A) => Effect.Effect<B>) => Effect.Effect<B, SessionStoreError>
  /** The driver may also refuse the record, with a `SessionDataError`. */
  readonly save: (call: Call<boolean>) => Effect.Effect<boolean, SessionStoreError | SessionDataError>
  readonly delete: (call: Call<boolean>) => Effect.Effect<boolean, SessionStoreError>
  /** Each element has its own deadline. */
  readonly batches: <A>(operation: string, batches: Stream.Stream<A, unknown>) => Stream.Stream<A, SessionStoreError>
}

/** Builds the guard for a store. */
export const makeGuard = ({ limits, spans }: Settings): Effect.Effect<Guard, never, Scope.Scope> =>
  Effect.zipWith(makeDeadline(limits.timeout), makeMeter, (deadline, meter) => {
    const failure = (
      operation: string,
      exit: Exit.Failure<unknown, unknown> | undefined
    ): SessionStoreError | SessionDataError => {
      meter(SessionMetrics.storeErrors, 1)
      return exit ? classify(operation, exit.cause) : timedOut(operation, limits.timeout)
    }
    const run = <A, B, E>(
      operation: string,
      call: Call<A>,
      onSuccess: (value: A) => Effect.Effect<B>,
      narrow: (operation: string, error: SessionStoreError | SessionDataError) => E
    ): Effect.Effect<B, E> => {
      const guarded = deadline(call, (exit, millis): Effect.Effect<B, E> => {
        meter(SessionMetrics.storeLatency, millis)
        if (exit?._tag === "Success") return onSuccess(exit.value)
        return Effect.fail(narrow(operation, failure(operation, exit)))
      })
      return spans ? Effect.withSpan(guarded, `session.${operation}`, { captureStackTrace: false }) : guarded
    }
    const storeError = (operation: string, error: unknown): SessionStoreError =>
      error instanceof SessionStoreError ? error : unavailable(operation, error)

    // Not `Stream.timeout`, which cannot end the wait inside a commit, since that is uninterruptible.
    const batches = <A>(operation: string, batches: Stream.Stream<A, unknown>): Stream.Stream<A, SessionStoreError> =>
      mapSteps(batches, (step) =>
        deadline(step, (exit) =>
          exit?._tag === "Success"
            ? Effect.succeed(exit.value)
            : Effect.fail(storeError(operation, failure(operation, exit)))
        )
      )

    return {
      load: (call, open) => run("load", call, open, storeError),
      save: (call) => run("save", call, Effect.succeed, (_, error) => error),
      delete: (call) => run("delete", call, Effect.succeed, storeError),
      batches
    }
  })
