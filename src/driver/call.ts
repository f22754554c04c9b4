// What every call to a driver passes through: a timeout, a typed error and the metrics. So no driver needs its own.
//
// `Effect.timeout` will not do. It costs more than a read of the store, and it cannot end the wait inside a commit,
// which is uninterruptible.
import * as Cause from "#effect/Cause"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Latch from "#effect/Latch"
import * as Option from "#effect/Option"
import type * as Stream from "#effect/Stream"
import * as Exit from "effect/Exit"
import type * as Scope from "effect/Scope"
import { abandon, currentTime, EffectClass, mapSteps, meter as makeMeter, onLiveClock } from "#port/runtime"
import type { StoredRecord } from "../session/found.js"
import type { SessionDataError, SessionStoreError } from "../session/SessionError.js"
import { defaultTimeout, type Settings } from "../settings/settings.js"
import type { Driver, ListingDriver, NewRecord } from "./driver.js"
import { classify, timedOut, toOutage } from "./failure.js"
import * as SessionMetrics from "./SessionMetrics.js"

/** Has `ring` called once the timeout has passed. It gives the function that cancels this. */
type Timer = (ring: () => void) => () => void

/** Each call has a timer of its own, because on Cloudflare Workers a timer dies with the request that set it. */
const nativeTimer =
  (millis: number): Timer =>
  (ring) => {
    const timer = setTimeout(ring, millis)
    return () => clearTimeout(timer)
  }

/** One fiber sleeps for all the calls, because a `TestClock` steps through every sleep, even one that was cancelled. */
const clockTimer = (millis: number): Effect.Effect<Timer, never, Scope.Scope> =>
  Effect.gen(function* () {
    const now = yield* currentTime
    const busy = yield* Latch.make()
    // They are in order of insertion, which is the order in which they fall due.
    const timers = new Set<{ readonly due: number; readonly ring: () => void }>()

    const watch = Effect.suspend(() => {
      for (const timer of timers) {
        const wait = timer.due - now()
        if (wait > 0) return Effect.sleep(wait)
        timers.delete(timer)
        timer.ring()
      }
      Latch.closeUnsafe(busy)
      return busy.await
    })
    yield* Effect.forkScoped(Effect.interruptible(Effect.forever(watch)))

    return (ring) => {
      const timer = { due: now() + millis, ring }
      timers.add(timer)
      Latch.openUnsafe(busy)
      return () => timers.delete(timer)
    }
  })

/** A call that is a plain function. It has nothing to interrupt, so it can be timed without the cost of a fiber. */
class Direct<A> extends EffectClass<A, unknown> {
  constructor(readonly run: () => A | Promise<A>) {
    super()
  }

  asEffect(): Effect.Effect<A, unknown> {
    return Effect.tryPromise({ try: async () => this.run(), catch: (error) => error })
  }
}

/** Makes a driver's call of a function that returns, throws or gives a promise. */
export const direct = <A>(run: () => A | Promise<A>): Effect.Effect<A, unknown> => new Direct(run)

/** How a call ended, or `undefined` if its time ran out first. */
type Reply<A> = Exit.Exit<A, unknown> | undefined

/** Takes a call's reply to the fiber that waits. Only the first counts, so one that comes too late is dropped. */
type Resume<A> = (reply: Effect.Effect<Reply<A>>) => void

/** Whether the running fiber was woken, just now, by a reply. */
let isPassingReply = false

const resolved = Promise.resolve()

/**
 * Runs `next` once the replies that came with this fiber's have been dealt with. A store answers many calls at once, and
 * handling them all before any response is written keeps the code for that in the processor's cache. On Effect 4 and
 * Redis, with 32 connections, this saved about a tenth of a request's CPU.
 */
export const afterOtherReplies = <A>(next: Effect.Effect<A>): Effect.Effect<A> =>
  isPassingReply ? Effect.callback((resume) => void resolved.then(() => resume(next))) : next

/** Starts the timer, and gives the function that stops it and passes the reply on. */
const expectReply = <A>(timer: Timer, resume: Resume<A>): ((reply: Reply<A>) => void) => {
  const cancel = timer(() => resume(Effect.succeed(undefined)))
  return (reply) => {
    cancel()
    resume(Effect.succeed(reply))
  }
}

const runDirect = <A>(timer: Timer, call: Direct<A>): Effect.Effect<Reply<A>> =>
  Effect.callback((resume: Resume<A>) => {
    let result: A | Promise<A>
    try {
      result = call.run()
    } catch (error) {
      return resume(Effect.succeed(Exit.fail(error)))
    }
    if (!(result instanceof Promise)) return resume(Effect.succeed(Exit.succeed(result)))
    const pass = expectReply<A>(timer, (reply) => {
      isPassingReply = true
      try {
        resume(reply)
      } finally {
        isPassingReply = false
      }
    })
    result.then(
      (value) => pass(Exit.succeed(value)),
      (error) => pass(Exit.fail(error))
    )
  })

const runForked = <A>(timer: Timer, call: Effect.Effect<A, unknown>): Effect.Effect<Reply<A>> =>
  // A fiber that failed would log its raw cause at debug level, so it ends with its exit as a value.
  Effect.flatMap(Effect.forkDetach(Effect.exit(Effect.interruptible(call))), (fiber) => {
    const stoppingFiber: Timer = (ring) =>
      timer(() => {
        ring()
        abandon(fiber)
      })
    return Effect.callback((resume: Resume<A>) => {
      const pass = expectReply(stoppingFiber, resume)
      fiber.addObserver((exit) => pass(Exit.isSuccess(exit) ? exit.value : Exit.failCause(exit.cause)))
    })
  })

/** Runs a call, and gives its exit, or `undefined` once its time is up. The caller need not be interruptible. */
export type Timeout = <A>(call: Effect.Effect<A, unknown>) => Effect.Effect<Reply<A>>

/** Builds a timeout that gives each call `millis`, as the context's `Clock` counts them. */
export const makeTimeout = (millis: number): Effect.Effect<Timeout, never, Scope.Scope> =>
  Effect.gen(function* () {
    const currentClock = Effect.clockWith(Effect.succeed)
    const isLive = (yield* currentClock).sleep === (yield* onLiveClock(currentClock)).sleep
    const timer = isLive ? nativeTimer(millis) : yield* clockTimer(millis)
    return <A>(call: Effect.Effect<A, unknown>) =>
      call instanceof Direct ? runDirect<A>(timer, call) : runForked(timer, call)
  })

/** The `limits.timeout` of the store that is being built, in milliseconds. */
export const StoreTimeout: Context.Key<"StoreTimeout", number> = Context.Service<"StoreTimeout", number>(
  "effect-session/StoreTimeout"
)

/** For a driver that is made apart from its store, such as a cache: that store's timeout, or else the default. */
export const storeTimeout: Effect.Effect<number> = Effect.map(
  Effect.serviceOption(StoreTimeout),
  Option.getOrElse(() => defaultTimeout)
)

type Written = Effect.Effect<boolean, SessionStoreError | SessionDataError>

/** A driver whose calls end in time, and fail with our errors. Only a write may refuse its record. */
export interface SafeDriver {
  readonly get: (id: string) => Effect.Effect<StoredRecord | undefined, SessionStoreError>
  readonly insert: (id: string, record: NewRecord) => Written
  readonly replace: (id: string, expected: StoredRecord, record: NewRecord) => Written
  readonly remove: (id: string, expected?: StoredRecord) => Effect.Effect<boolean, SessionStoreError>
  /** Whether the caller's writes join a transaction of the application's, on the engines where they can. */
  readonly joinsTransaction: Effect.Effect<boolean> | undefined
  readonly clearExpired: ((now: number) => Stream.Stream<number, SessionStoreError>) | undefined
  readonly list:
    | ((
        userId: string | undefined
      ) => Stream.Stream<ReadonlyArray<readonly [id: string, record: StoredRecord]>, SessionStoreError>)
    | undefined
}

type ToError<E> = (operation: string, error: unknown) => E

/** Passes each of a driver's calls, and each batch of its streams, through the timeout, the errors and the metrics. */
export const safeDriver = (
  driver: (Driver | ListingDriver) & { readonly joinsTransaction?: Effect.Effect<boolean> },
  { limits, spans }: Settings
): Effect.Effect<SafeDriver, never, Scope.Scope> =>
  Effect.zipWith(makeTimeout(limits.timeout), makeMeter, (timeout, meter) => {
    const resultOf = <A, E>(
      operation: string,
      reply: Reply<A>,
      toError: ToError<E>
    ): Effect.Effect<A, E | SessionStoreError> => {
      if (reply?._tag === "Success") return Effect.succeed(reply.value)
      meter(SessionMetrics.storeErrors, 1)
      return Effect.fail(
        reply === undefined ? timedOut(operation, limits.timeout) : toError(operation, Cause.squash(reply.cause))
      )
    }

    const run = <A, E>(
      operation: string,
      call: Effect.Effect<A, unknown>,
      toError: ToError<E>
    ): Effect.Effect<A, E | SessionStoreError> => {
      const measured = Effect.suspend(() => {
        const started = performance.now()
        return Effect.flatMap(timeout(call), (reply) => {
          meter(SessionMetrics.storeLatency, performance.now() - started)
          return resultOf(operation, reply, toError)
        })
      })
      return spans ? Effect.withSpan(measured, `session.${operation}`, { captureStackTrace: false }) : measured
    }

    // A batch is not measured, because its time says nothing about a request's.
    const inBatches = <A>(operation: string, batches: Stream.Stream<A, unknown>): Stream.Stream<A, SessionStoreError> =>
      mapSteps(batches, (step) => Effect.flatMap(timeout(step), (reply) => resultOf(operation, reply, toOutage)))

    const clearExpired = driver.clearExpired?.bind(driver)
    return {
      get: (id) => run("load", driver.get(id), toOutage),
      insert: (id, record) => run("save", driver.insert(id, record), classify),
      replace: (id, expected, record) => run("save", driver.replace(id, expected, record), classify),
      remove: (id, expected) => run("delete", driver.remove(id, expected), toOutage),
      joinsTransaction: driver.joinsTransaction,
      clearExpired: clearExpired && ((now) => inBatches("sweep", clearExpired(now))),
      list: "list" in driver ? (userId) => inBatches("list", driver.list(userId)) : undefined
    }
  })
