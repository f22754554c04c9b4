// Runs an effect once for a session, however many requests on however many nodes ask for it at the same time.
//
// The caller that wins a compare-and-swap stores a lease in the session, and renews it while its effect runs. The others
// poll until the field changes. If the lease stops changing, its holder has crashed, and one of them takes it over.
import * as Effect from "#effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Option from "#effect/Option"
import { onLiveClock } from "#port/runtime"
import { randomKey } from "../format/key.js"
import { namedSlot } from "../session/bundled.js"
import type { Interval } from "../session/duration.js"
import { attempt, badData } from "../session/refusals.js"
import { type Field, readField, setField, writeField } from "../session/field.js"
import { deadlineOf } from "../session/lifetimes.js"
import { leaseName } from "../session/reserved.js"
import type { SessionError } from "../session/SessionError.js"
import { dataOf, fromFound, type Session, stateOf, valueOf, withTransitions } from "../session/state.js"
import { type Write, write } from "../session/transition.js"
import { isPlain, lookup, same, type SessionData } from "../session/value.js"
import { checked, span } from "../settings/reading.js"
import type { Intent } from "../commit/intent.js"
import { followAll } from "../commit/load.js"
import { noClient } from "../commit/parts.js"
import { type AtomicStep, canCommitEarly, commitEarly, reload } from "./earlyCommit.js"
import { Lock } from "./lock.js"
import type { RequestSession } from "./request.js"

/** What `once` takes. */
export interface OnceOptions<A, Current, E, R> {
  /** Says whether the field needs a new value, as when its token has expired. */
  readonly when: (current: Current) => boolean
  /** Makes the new value. It runs to its end even if its caller is interrupted, so give it a timeout of its own. */
  readonly run: (current: Current) => Effect.Effect<A, E, R>
  /** How long the others wait for a caller that has crashed. A live one may take longer. Default: 10 seconds. */
  readonly lease?: Interval | undefined
}

type Value = Option.Option<unknown>

/** One caller's turn at a field. */
interface Turn<A, Current> {
  readonly request: RequestSession
  readonly field: Field<A, Current>
  /** The stored value that needs replacing. */
  readonly seen: Value
  /** When that value expires by itself, if it does. */
  readonly deadline: unknown
  readonly holder: string
  /** The lease's length, in milliseconds. */
  readonly millis: number
}

/** A lease is timed by watching it, since nodes' clocks differ. One this much overdue by its own stamp needs no watching. */
const maxSkew = 60_000

const pollEvery = 40

const newLease = <A, Current>({ holder, request }: Turn<A, Current>, renewals: number): Value =>
  Option.some({ holder, renewals, at: request.store.now() })

const partOf = (lease: Value, name: string): unknown =>
  Option.isSome(lease) && isPlain(lease.value) ? lease.value[name] : undefined

/** Takes the lease if it is still `lease` and the field is still as seen, and says whether it did. */
const claim = <A, Current>(turn: Turn<A, Current>, lease: Value): Effect.Effect<boolean, SessionError> => {
  const { field, request, seen } = turn
  const name = leaseName(field.name)
  const claimed = commitEarly(request, {
    reads: [field.name],
    onlyIf: (data) => same(lookup(data, field.name), seen) && same(lookup(data, name), lease),
    writes: [write(name, newLease(turn, 0))]
  })
  return Effect.map(claimed, Option.isSome)
}

/**
 * Commits a step for a lease's holder. A new key takes the lease along, so the step follows it there. That is safe even
 * from a planted key, because the lease shows that the new session has taken this one's data.
 */
const commitAsHolder = (
  request: RequestSession,
  isHeld: (data: SessionData) => boolean,
  step: AtomicStep
): Effect.Effect<unknown, SessionError> => {
  const { isPassive, store } = request
  const behindMarkers: Effect.Effect<unknown, SessionError> = Effect.gen(function* () {
    const { base } = stateOf(yield* request.get())
    const found = base && (yield* followAll(store, yield* store.load(base.key)))
    if (found?._tag !== "Stored") return
    const swap: Intent = { _tag: "Swap", session: fromFound(found), onlyIf: isHeld, writes: step.writes, isPassive }
    yield* Effect.catch(Effect.uninterruptible(store.commit(swap, noClient)), followMove)
  })
  const followMove = (error: SessionError): Effect.Effect<unknown, SessionError> =>
    error._tag === "SessionInterrupted" && error.retryable ? behindMarkers : Effect.void
  // The request itself is still refused, like any that has the old key.
  return Effect.tapError(commitEarly(request, step), followMove)
}

/** Runs the effect under the lease, then stores its result and gives the lease up in one write. */
const hold = <A, Current, E, R>(
  turn: Turn<A, Current>,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<void, E | SessionError, R> => {
  const { deadline, field, holder, millis, request, seen } = turn
  const name = leaseName(field.name)
  const isOurs = (lease: Value): boolean => partOf(lease, "holder") === holder
  const isHeld = (data: SessionData): boolean => isOurs(lookup(data, name))
  const release: Write = { _tag: "Write", name, change: (lease) => (isOurs(lease) ? Option.none() : lease) }
  const renew = Effect.gen(function* () {
    for (let renewals = 1; ; renewals++) {
      yield* Effect.sleep(millis / 3)
      yield* Effect.ignore(
        commitAsHolder(request, isHeld, { onlyIf: isHeld, writes: [write(name, newLease(turn, renewals))] })
      )
    }
  })
  return Effect.gen(function* () {
    const renewing = yield* Effect.forkChild(renew)
    const value = yield* Effect.ensuring(effect, Fiber.interrupt(renewing))
    const result = yield* attempt(() => writeField(field, value).stored)
    // A value that another request has set or removed meanwhile, as by disconnecting an account, is the newer one.
    const expired = Number(deadline) <= request.store.now()
    const isOld = (stored: Value): boolean => same(stored, seen) || (expired && Option.isNone(stored))
    yield* commitAsHolder(request, isHeld, {
      writes: [setField(field, (stored) => (isOld(stored) ? result : stored)), release]
    })
  }).pipe(Effect.onError(() => Effect.ignore(commitAsHolder(request, isHeld, { writes: [release] }))))
}

/** Waits until this caller has replaced the field's value, or another has. */
const takeTurn = <A, Current, E, R>(
  turn: Turn<A, Current>,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<void, E | SessionError, R> =>
  Effect.gen(function* () {
    const { field, millis, request, seen } = turn
    const { now, scope } = request.store
    // The effect gets a fiber of its own: a refreshed token that was never stored because a client left would be lost.
    const start = Effect.forkIn(Effect.interruptible(Effect.exit(hold(turn, effect))), scope)
    let session = yield* request.get()
    let watched = { lease: Option.none<unknown>(), since: now() }
    while (same(valueOf(session, field.name), seen)) {
      const lease = valueOf(session, leaseName(field.name))
      if (!same(lease, watched.lease)) watched = { lease, since: now() }
      const abandoned = now() - watched.since >= millis || now() - Number(partOf(lease, "at")) >= millis + maxSkew
      if (Option.isNone(lease) || abandoned) {
        const holding = yield* Effect.uninterruptible(
          Effect.flatMap(claim(turn, lease), (won) => (won ? Effect.asSome(start) : Effect.succeedNone))
        )
        if (Option.isSome(holding)) return yield* Effect.flatten(Fiber.join(holding.value))
      } else {
        // The wait is in real time, so that it ends under a TestClock too.
        yield* onLiveClock(Effect.sleep(pollEvery))
      }
      session = yield* reload(request)
    }
  })

/** A request's own fibers take turns too, even where there is no stored session to hold a lease. */
const locksByName = namedSlot("locksByName", (): Map<string, Lock> => new Map())

const lockFor = (request: RequestSession, name: string): Lock => {
  const locks = request.slot(locksByName)
  const lock = locks.get(name) ?? new Lock()
  locks.set(name, lock)
  return lock
}

/** Implements `CurrentSession.once`. */
export const runOnce = <A, Current, E, R>(
  request: RequestSession,
  field: Field<A, Current>,
  { lease = "10 seconds", run, when }: OnceOptions<A, Current, E, R>
): Effect.Effect<Current, E | SessionError, R> =>
  Effect.gen(function* () {
    const millis = yield* Effect.orDie(checked("lease", lease, span))
    if (request.store.records.inCookies !== undefined) {
      const cure = "Use an engine that keeps sessions on the server."
      return yield* badData("Unsupported", [field.name], `is in a cookie, where requests cannot take turns. ${cure}`)
    }
    const read = (session: Session): Current => field.orDefault(readField(field, valueOf(session, field.name)))
    const before = yield* request.get()
    const current = read(before)
    if (!when(current)) return current
    const seen = valueOf(before, field.name)
    const effect = Effect.suspend(() => run(current))
    const replace = Effect.gen(function* () {
      const session = yield* request.get()
      if (!same(valueOf(session, field.name), seen)) return
      if (canCommitEarly(session, [field.name])) {
        const deadline = deadlineOf(dataOf(session), field.name)
        return yield* takeTurn({ request, field, seen, deadline, holder: randomKey(), millis }, effect)
      }
      const result = yield* Effect.flatMap(effect, (value) => attempt(() => writeField(field, value).stored))
      yield* request.modify((session) => [undefined, withTransitions(session, [setField(field, () => result)])])
    })
    yield* lockFor(request, field.name).run(() => replace)
    return read(yield* request.get())
  })
