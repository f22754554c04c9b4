// What every call to a driver passes through, so that no driver needs deadlines, errors or metrics of its own.
import { mapSteps, meter as makeMeter } from "#port/runtime"
import * as Effect from "#effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import type * as Stream from "#effect/Stream"
import { type SessionDataError, SessionStoreError } from "../session/SessionError.js"
import { makeDeadline } from "./deadline.js"
import { classify, timedOut, unavailable } from "./failure.js"
import * as SessionMetrics from "#port/SessionMetrics"
import type { Settings } from "../settings/settings.js"

/** Adds to one of `SessionMetrics`. */
export type Meter = typeof makeMeter extends Effect.Effect<infer Update> ? Update : never

/** Gives a driver's calls a deadline, a typed error, metrics and, if asked for, spans. */
export interface Guard {
  readonly call: <A>(operation: string, call: Effect.Effect<A, unknown>) => Effect.Effect<A, SessionStoreError>
  /** Also lets the driver refuse a record with a `SessionDataError`. */
  readonly write: <A>(
    operation: string,
    call: Effect.Effect<A, unknown>
  ) => Effect.Effect<A, SessionStoreError | SessionDataError>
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
    const run = <A, E>(
      operation: string,
      call: Effect.Effect<A, unknown>,
      narrow: (operation: string, error: SessionStoreError | SessionDataError) => E
    ): Effect.Effect<A, E> => {
      const guarded = deadline(call, (exit, millis): Effect.Effect<A, E> => {
        meter(SessionMetrics.storeLatency, millis)
        return exit?._tag === "Success"
          ? (exit as Exit.Exit<A>)
          : Effect.fail(narrow(operation, failure(operation, exit)))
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
      call: (operation, call) => run(operation, call, storeError),
      write: (operation, call) => run(operation, call, (_, error) => error),
      batches
    }
  })
