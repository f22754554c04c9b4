// The trial that every engine puts its store through at start-up, so that a wrong set-up fails the Layer and not some
// visitor's request. An engine lists the steps. This file decides which run, how long each has, and which may fail.
import { onLiveClock } from "#port/runtime"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import * as Option from "#effect/Option"
import { randomBytes } from "#node"
import type { SessionStoreError } from "../session/SessionError.js"
import { empty } from "../session/state.js"
import type { Driver, NewRecord } from "./driver.js"
import { diagnosisOf, timedOut, toOutage } from "./failure.js"

/** Which steps run, where that is not all of them. */
const Extent = Context.Service<"TrialExtent", "Reads" | "None">("effect-session/TrialExtent")

const extent = Effect.map(
  Effect.serviceOption(Extent),
  Option.getOrElse(() => "All" as const)
)

/** Provided to an engine, skips the steps that write. The command may be run on a replica, or with few rights. */
export const layerReadingOnly: Layer.Layer<"TrialExtent"> = Layer.succeed(Extent, "Reads")

/** Makes a driver, and any cache of its, with no trial. */
export const withoutTrial = <A, E, R>(makeDriver: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.provideService(makeDriver, Extent, "None")

/** Runs a check of the store, unless there is to be no trial. */
export const inTrial = <E>(check: Effect.Effect<void, E>): Effect.Effect<void, E> =>
  Effect.flatMap(extent, (which) => (which === "None" ? Effect.void : check))

/** One thing that the store must be able to do. */
export interface Step {
  /** Completes "The session store could not …". */
  readonly operation: string
  readonly writes: boolean
  readonly attempt: Effect.Effect<unknown, unknown>
}

/** How an engine reports a step that went wrong. */
export interface Wording<E> {
  readonly failed: (operation: string, error: unknown) => E
  readonly late: (operation: string, millis: number) => E
  /** The warning for a write that failed for a reason that will pass. */
  readonly notNow: (operation: string, error: unknown) => string
}

/** Reports a step in the words that a request's failed call would get. */
const asOutage: Wording<SessionStoreError> = {
  failed: toOutage,
  late: timedOut,
  notNow: (operation, error) => toOutage(operation, error).message
}

/** Gives a step `timeout` milliseconds. A store that is only full or busy passes, since it can still load and end sessions. */
const runStep = <E>(
  { attempt, operation, writes }: Step,
  timeout: number,
  wording: Wording<E>
): Effect.Effect<void, E> =>
  Effect.gen(function* () {
    if (writes && (yield* extent) === "Reads") return
    const judged = Effect.catch(attempt, (error) =>
      writes && diagnosisOf(error)?.passing
        ? Effect.logWarning(wording.notNow(operation, error))
        : Effect.fail(wording.failed(operation, error))
    )
    const limited = Effect.timeout(Effect.exit(Effect.interruptible(judged)), timeout)
    yield* Effect.flatten(Effect.mapError(onLiveClock(limited), () => wording.late(operation, timeout)))
  }).pipe(inTrial)

/** Runs each step once the one before it has passed. */
export const runTrial = <E>(steps: ReadonlyArray<Step>, timeout: number, wording: Wording<E>): Effect.Effect<void, E> =>
  Effect.forEach(steps, (step) => runStep(step, timeout, wording), { discard: true })

/**
 * Starts all the steps at once, so that they share their round trips. Of those that fail, it reports the first in the
 * list, which explains why the later ones did.
 */
export const runTogether = (steps: ReadonlyArray<Step>, timeout: number): Effect.Effect<void, SessionStoreError> =>
  Effect.flatMap(
    Effect.forEach(steps, (step) => Effect.exit(runStep(step, timeout, asOutage)), { concurrency: "unbounded" }),
    (exits) => Effect.all(exits, { discard: true })
  )

/** A record that is no session, under a new id. Should a trial fail to delete it, it expires in a minute. */
export const trialRecord = (): readonly [id: string, record: NewRecord] => {
  const ttl = 60_000
  const record = { text: "probe", expiresAt: Date.now() + ttl, ttl, userId: undefined, session: empty }
  return [`probe${randomBytes(8).toString("hex")}`, record]
}

/** The steps for a store whose entries expire by themselves: read a record, then create, replace and delete one. */
export const recordSteps = (driver: Driver): ReadonlyArray<Step> => {
  const write = Effect.gen(function* () {
    const [id, record] = trialRecord()
    yield* driver.insert(id, record)
    const replaced = yield* Effect.exit(driver.replace(id, record, record))
    yield* driver.remove(id)
    yield* replaced
  })
  return [
    { operation: "connect", writes: false, attempt: driver.get("probe") },
    { operation: "write", writes: true, attempt: write }
  ]
}
