// The throttle's service, and how an attempt is made under it: reserved first, and given back unless it was wrong.
import * as HttpServerResponse from "#effect/http/HttpServerResponse"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { TooManyAttempts } from "#port/accountErrors"
import { onLiveClock } from "#port/runtime"
import { onResponse } from "../http/exchange.js"
import { Current } from "../request/request.js"
import type { SessionError } from "../session/SessionError.js"
import type { Counter, Counts, Reservation } from "./counts.js"
import { repeatWindow } from "./doubleClick.js"

/** The brand of `Throttle`. */
export const TypeId: unique symbol = Symbol.for("effect-session/Throttle")

/** The service that counts failed attempts, which `Accounts` uses. */
export interface Throttle {
  readonly [TypeId]: typeof TypeId
}

/** The tag for the throttle. */
export const Throttle: Context.Key<Throttle, Throttle> = Context.Service("effect-session/Throttle")

/** The service as this library's own modules see it. */
export interface Limits extends Throttle, Counts {
  readonly fold: (name: string) => string
  /** The counter of a kind for whatever `parts` identify. */
  readonly counter: (kind: Exclude<Counter["kind"], "note">, ...parts: ReadonlyArray<unknown>) => Counter
}

/** The same tag, with the internals in view. */
export const Limits = Throttle as unknown as Context.Key<Throttle, Limits>

/** A counter that only remembers, for the sake of a repeated request, that something has happened. */
export const note = (...parts: ReadonlyArray<unknown>): Counter => ({
  kind: "note",
  id: JSON.stringify(parts),
  limit: 1,
  window: repeatWindow
})

/** Gives attempts back. If that fails they stay counted, which is the safe side. */
export const giveBack = (limits: Limits, reservations: ReadonlyArray<Reservation>): Effect.Effect<void> =>
  Effect.catch(Effect.forEach(reservations, limits.giveBack, { discard: true }), (error) =>
    Effect.logWarning(`An attempt stays counted, though it did not fail. ${error.message}`)
  )

/** Adds `Retry-After` to a 429 that is not the error's own response, as when an HttpApi or a page reports it. */
const sayWhenToRetry = (seconds: number): Effect.Effect<unknown> =>
  Effect.map(
    Effect.serviceOption(Current),
    Option.map((request) =>
      onResponse(request, (response) =>
        response.status === 429 ? HttpServerResponse.setHeader(response, "retry-after", String(seconds)) : response
      )
    )
  )

/** How long, in milliseconds, an attempt waits for those under way, and how often it looks. */
const maxWait = 2000
const pollEvery = 100

/** Reserves an attempt. A right password that is still being checked, as in a double click, must not keep the next out. */
export const reserveInTurn = (limits: Limits, counter: Counter): Effect.Effect<Reservation, SessionError> =>
  Effect.gen(function* () {
    for (let waited = 0; ; waited += pollEvery) {
      const reservation = yield* limits.reserve(counter)
      if (!reservation.isProvisional || waited >= maxWait) return reservation
      yield* onLiveClock(Effect.sleep(pollEvery))
    }
  })

/** Reserves an attempt on every counter or on none, so that a refusal lengthens no wait. */
export const reserve = (
  limits: Limits,
  counters: ReadonlyArray<Counter>
): Effect.Effect<ReadonlyArray<Reservation>, TooManyAttempts | SessionError> =>
  Effect.gen(function* () {
    const granted: Array<Reservation> = []
    for (const counter of counters) {
      const reservation = yield* Effect.tapError(reserveInTurn(limits, counter), () => giveBack(limits, granted))
      if (!reservation.isGranted) {
        yield* giveBack(limits, granted)
        const retryAfterSeconds = Math.max(1, Math.ceil((reservation.until - limits.now()) / 1000))
        yield* sayWhenToRetry(retryAfterSeconds)
        return yield* new TooManyAttempts({ retryAfterSeconds })
      }
      granted.push(reservation)
    }
    return granted
  })

/** Runs a check that has been reserved. It stays counted if it gives none, or is cut short. */
export const spend = <A, E, R>(
  limits: Limits,
  reservations: ReadonlyArray<Reservation>,
  check: Effect.Effect<Option.Option<A>, E, R>
): Effect.Effect<Option.Option<A>, E, R> =>
  check.pipe(
    // A check that failed has told nobody anything, and an outage of the user table must not lock its users out.
    Effect.tapError(() => giveBack(limits, reservations)),
    Effect.tap((result) =>
      Option.isSome(result) ? giveBack(limits, reservations) : Effect.ignore(Effect.forEach(reservations, limits.keep))
    )
  )
