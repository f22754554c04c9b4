import { type Chunk, Effect, type Exit, Option, type Scope, Stream } from "effect"
import { type SessionDataError, SessionStoreError } from "../session/SessionError.js"
import { makeDeadline } from "./deadline.js"
import { classify, timedOut, unavailable } from "./failure.js"
import * as SessionMetrics from "./SessionMetrics.js"
import type { Settings } from "../settings/settings.js"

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
  Effect.map(makeDeadline(limits.timeout), (deadline) => {
    const failure = (
      operation: string,
      exit: Exit.Failure<unknown, unknown> | undefined
    ): SessionStoreError | SessionDataError => {
      SessionMetrics.storeErrors.unsafeUpdate(1, [])
      return exit ? classify(operation, exit.cause) : timedOut(operation, limits.timeout)
    }
    const run = <A, E>(
      operation: string,
      call: Effect.Effect<A, unknown>,
      narrow: (operation: string, error: SessionStoreError | SessionDataError) => E
    ): Effect.Effect<A, E> => {
      const guarded = deadline(call, (exit, millis): Effect.Effect<A, E> => {
        SessionMetrics.storeLatency.unsafeUpdate(millis, [])
        return exit?._tag === "Success"
          ? (exit as Exit.Exit<A>)
          : Effect.fail(narrow(operation, failure(operation, exit)))
      })
      return spans ? Effect.withSpan(guarded, `session.${operation}`, { captureStackTrace: false }) : guarded
    }
    const storeError = (operation: string, error: unknown): SessionStoreError =>
      error instanceof SessionStoreError ? error : unavailable(operation, error)

    // Not `Stream.timeoutFail`, which cannot end the wait inside a commit, since that is uninterruptible.
    const batches = <A>(operation: string, batches: Stream.Stream<A, unknown>): Stream.Stream<A, SessionStoreError> =>
      Stream.fromPull(
        Effect.map(Stream.toPull(batches), (pull) =>
          deadline(
            Effect.catchAll(
              Effect.asSome(pull),
              Option.match({ onNone: () => Effect.succeedNone, onSome: Effect.fail })
            ),
            (exit): Effect.Effect<Chunk.Chunk<A>, Option.Option<SessionStoreError>> => {
              if (exit?._tag !== "Success")
                return Effect.fail(Option.some(storeError(operation, failure(operation, exit))))
              return Option.isSome(exit.value) ? Effect.succeed(exit.value.value) : Effect.fail(Option.none())
            }
          )
        )
      )

    return {
      call: (operation, call) => run(operation, call, storeError),
      write: (operation, call) => run(operation, call, (_, error) => error),
      batches
    }
  })
