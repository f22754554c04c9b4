/**
 * The session of the request being handled. The middleware provides it, loads it when one of these functions first
 * needs it, and commits their changes before the response is sent.
 *
 * @example
 * ```ts
 * import { Effect, Schema } from "effect"
 * import { CurrentSession, Session } from "effect-session"
 *
 * const Visits = Session.field("visits", Schema.Number, { default: () => 0 })
 *
 * export const handler = Effect.gen(function* () {
 *   const visits = yield* CurrentSession.update(Visits, (n) => n + 1)
 *   return `This is visit ${visits}.`
 * })
 * ```
 */
import * as Context from "#effect/Context"
import * as DateTime from "#effect/DateTime"
import type * as Duration from "#effect/Duration"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { type Interval, timeBetween } from "../session/duration.js"
import { endOf } from "../session/expiry.js"
import { attempt } from "../session/refusals.js"
import type { SessionError, SessionStoreError } from "../session/SessionError.js"
import { type Field, type Name, readField, toField, updated, writable } from "../session/field.js"
import * as Session from "../session/Session.js"
import { stateOf, valueOf } from "../session/state.js"
import { write } from "../session/transition.js"
import { lookup, type SessionData } from "../session/value.js"
import { refusalFor } from "../commit/table.js"
import { withContext } from "#port/runtime"
import { commitEarly, reload } from "./earlyCommit.js"
import { type OnceOptions, runOnce } from "./once.js"
import { latest, pollUntil } from "./poll.js"
import { Current, type RequestSession } from "./request.js"
import type { CurrentSession } from "./service.js"

export type { OnceOptions } from "./once.js"
export { CurrentSession } from "./service.js"

/** An effect that reads the current session. */
export type Read<A> = Effect.Effect<A, SessionStoreError, CurrentSession>

/** An effect that changes the current session. */
export type Write<A = void> = Effect.Effect<A, SessionError, CurrentSession>

const withCurrent = <A, E>(f: (request: RequestSession) => Effect.Effect<A, E>): Effect.Effect<A, E, CurrentSession> =>
  withContext((context) => f(Context.getUnsafe(context, Current)))

/** The session as an immutable value. */
export const session: Read<Session.Session> = withCurrent((request) => request.get())

const modify = <A>(f: (session: Session.Session) => readonly [A, Session.Session]): Write<A> =>
  withCurrent((request) => request.modify(f))

/** Applies any of `Session`'s transitions, or several. */
export const apply = (f: (session: Session.Session) => Session.Session): Write =>
  modify((session) => [undefined, f(session)])

const warnMisfit = ({ name }: { readonly name: string }): Effect.Effect<void> =>
  Effect.logWarning(
    `The session's "${name}" does not fit its field's Schema and counts as missing. Let the Schema accept the old shape.`
  )

/** Applies `f` to a field, and logs if it met a stored value that does not fit. */
const modifyField = <A, R, B>(
  name: Name<A, R>,
  f: (session: Session.Session, name: Name<A, R>) => readonly [B, Session.Session]
): Write<B> => {
  if (typeof name !== "object") return modify((session) => f(session, name))
  return withCurrent((request) => {
    let misfit = false
    // This watches the decode that `f` makes anyway. Another would take 1.6 µs for a cart of three items.
    const decode: Field<A, R>["decode"] = (stored) => {
      const value = name.decode(stored)
      if (Option.isNone(value)) misfit = true
      return value
    }
    return Effect.flatMap(
      request.modify((session) => f(session, { ...name, decode })),
      (value) => (misfit ? Effect.as(warnMisfit(name), value) : Effect.succeed(value))
    )
  })
}

/** Reads a value; one that no longer fits its field is logged and counts as missing. */
export const get = <A = unknown, R = Option.Option<A>>(name: Name<A, R>): Read<NoInfer<R>> => {
  const field = toField(name)
  return Effect.flatMap(session, (session) => {
    const stored = valueOf(session, field.name)
    const value = readField(field, stored)
    const result = Effect.succeed(field.orDefault(value))
    return Option.isSome(stored) && Option.isNone(value) ? Effect.andThen(warnMisfit(field), result) : result
  })
}

/** Tests whether anything is stored under a name. */
export const has = <A, R>(name: Name<A, R>): Read<boolean> => Effect.map(session, Session.has(name))

/** Lists the application's names. */
export const keys: Read<ReadonlyArray<string>> = Effect.map(session, Session.keys)

/** Lists the application's stored values. */
export const values: Read<ReadonlyArray<unknown>> = Effect.map(session, Session.values)

/** Lists the application's names with their stored values. */
export const entries: Read<ReadonlyArray<readonly [string, unknown]>> = Effect.map(session, Session.entries)

/** Stores a value. */
export const set = <A, R>(name: Name<A, R>, value: NoInfer<A>): Write => apply(Session.set(name, value))

/** Computes a value from the current one; `f` must be pure, and the result is provisional, because it may run again. */
export const update = <A = unknown, R = Option.Option<A>>(
  name: Name<A, R>,
  f: NoInfer<(current: R) => A>
): Write<NoInfer<A>> => modifyField(name, (session, name) => updated(session, name, f))

/** Stores a value unless there is one already, and gives whichever is there. */
export const setDefault = <A, R>(name: Name<A, R>, value: NoInfer<A>): Write<NoInfer<A>> =>
  modifyField(name, (session, name) => {
    const field = toField(name)
    const next = Session.setDefault(session, name, value)
    return [Option.getOrThrow(readField(field, valueOf(next, field.name))), next]
  })

/** Stores several values by name. */
export const merge = (data: Session.NamedValues): Write => apply(Session.merge(data))

/** Removes a name, if it is there. */
export const remove = <A, R>(name: Name<A, R>): Write => apply(Session.remove(name))

/** Reads a value and removes it; parallel requests may each get it. */
export const pop = <A = unknown, R = Option.Option<A>>(name: Name<A, R>): Write<NoInfer<R>> =>
  modifyField(name, (session, name) => Session.pop(session, name))

/** Reads a value and commits its removal at once, so that exactly one of many parallel requests gets it. */
export const take = <A = unknown, R = Option.Option<A>>(name: Name<A, R>): Write<NoInfer<R>> =>
  Effect.gen(function* () {
    const field = yield* attempt(() => writable(name))
    const request = yield* Current
    const before = yield* request.get()
    const { base, flush, history } = stateOf(before)
    // A login stands on its own credentials, so it is never refused for its key having moved.
    const startsAfresh = flush !== undefined || history.has("Login")
    if (base?._tag === "Moved" && !startsAfresh) return yield* refusalFor(base)
    if (Option.isNone(readField(field, valueOf(before, field.name)))) return yield* get(field)

    const valueIn = (data: SessionData): Option.Option<A> => readField(field, lookup(data, field.name))
    const step = {
      onlyIf: (data: SessionData) => Option.isSome(valueIn(data)),
      writes: [write(field.name, Option.none())]
    }
    // In a session that has ended, there is nothing left to take.
    const takenFrom = yield* Effect.catchTag(commitEarly(request, step), "SessionInterrupted", (error) =>
      error.reason === "Ended" && (!error.retryable || startsAfresh) ? Effect.succeedNone : Effect.fail(error)
    )
    // The reload is so that the rest of this request does not find the value either.
    if (Option.isNone(takenFrom)) yield* Effect.ignore(reload(request))
    return field.orDefault(Option.flatMap(takenFrom, valueIn))
  })

/**
 * Gives a field's value, first replacing it with the result of `run` if `when` says that it needs that. Of the requests
 * that ask at the same time, on any node, one runs the effect; the others wait, and get its result. If it fails, the
 * next one tries. The result is committed at once. This needs an engine that keeps sessions on the server.
 *
 * @example
 * ```ts
 * import { Effect, Option, Schema } from "effect"
 * import { CurrentSession, Session } from "effect-session"
 *
 * const BasketId = Session.field("basket", Schema.String)
 * declare const openBasket: Effect.Effect<string>
 *
 * export const basketId = CurrentSession.once(BasketId, { when: Option.isNone, run: () => openBasket })
 * ```
 */
export const once = <A, Current, E, R>(
  field: Field<A, Current>,
  options: OnceOptions<NoInfer<A>, NoInfer<Current>, E, R>
): Effect.Effect<Current, E | SessionError, R | CurrentSession> =>
  Effect.flatMap(Current, (request) => runOnce(request, field, options))

/** Removes all data, including the login, and keeps the key. */
export const clear: Write = apply(Session.clear)

/** Ends the session, even on a 5xx or a disconnect; anything written afterwards starts a new one. */
export const flush: Write = Effect.uninterruptible(apply(Session.flush))

/** Moves the data to a new key when the session is saved. */
export const cycleKey: Write = apply(Session.cycleKey)

/** Has the session saved, and so extended, without changing its data. */
export const markModified: Write = apply(Session.markModified)

/** Stores a test value that a later request finds only if the browser keeps cookies. */
export const setTestCookie: Write = apply(Session.setTestCookie)

/** Looks for the value from `setTestCookie`. */
export const testCookieWorked: Read<boolean> = Effect.map(session, Session.testCookieWorked)

/** Removes the value from `setTestCookie`. */
export const deleteTestCookie: Write = apply(Session.deleteTestCookie)

/** Gives the session its own expiry; a bare number is seconds, and 0 is the browser closing. */
export const setExpiry = (expiry: Session.Expiry): Write => apply(Session.setExpiry(expiry))

const withPolicy = <A>(f: (session: Session.Session, policy: Session.Policy, now: DateTime.Utc) => A): Read<A> =>
  Effect.flatMap(Current, (request) =>
    Effect.map(request.get(), (session) => {
      const { now, settings } = request.store
      return f(session, settings.expiry, DateTime.makeUnsafe(now()))
    })
  )

/** When the session expires if it is saved at `modification` (default: now). */
export const expiryDate = (options: Partial<Session.ExpiryOptions> = {}): Read<DateTime.Utc> =>
  withPolicy((session, policy, now) => Session.expiryDate(session, policy, { modification: now, ...options }))

/** How long the session lives if it is saved at `modification` (default: now). */
export const expiryAge = (options: Partial<Session.ExpiryOptions> = {}): Read<Duration.Duration> =>
  withPolicy((session, policy, now) => Session.expiryAge(session, policy, { modification: now, ...options }))

/** Whether the session's cookie ends with the browser. */
export const expiresAtBrowserClose: Read<boolean> = withPolicy((session, policy) =>
  Session.expiresAtBrowserClose(session, policy)
)

/** How long the stored session has left if nothing extends it; none if nothing is stored. */
export const timeLeft: Read<Option.Option<Duration.Duration>> = withPolicy((session, policy, now) => {
  const { base, status } = stateOf(session)
  if (base === undefined || base._tag === "Moved" || status === "Flushed") return Option.none()
  const end = base._tag === "Stored" ? endOf(base, policy) : base.record.expiresAt
  return Option.some(
    Number.isFinite(base.record.expiresAt)
      ? timeBetween(DateTime.toEpochMillis(now), end)
      : Session.expiryAge(session, policy, { modification: now })
  )
})

/** Keeps this request's reads from extending the session, for routes that are polled. */
export const passive: Effect.Effect<void, never, CurrentSession> = Effect.map(Current, (request) => {
  request.isPassive = true
})

/** Commits now rather than with the response, so that the handler sees any failure, which drops the changes. */
export const save: Write = Effect.flatMap(Current, (request) => request.save())

/** Completes within `every` (default: 5 seconds) of the session's key ceasing to work; an outage is not an end. */
export const ended = (
  options: { readonly every?: Interval | undefined } = {}
): Effect.Effect<void, never, CurrentSession> =>
  Effect.flatMap(Current, (request) => {
    const isOver = Effect.map(latest(request), (session) => Session.isEmpty(session))
    return pollUntil(isOver, options.every)
  })
