// The timers behind a store's deadlines. `Effect.sleep` needs a fiber, which costs more than a read of the store.
import * as Effect from "#effect/Effect"
import * as Latch from "#effect/Latch"
import type * as Scope from "effect/Scope"
import { currentTime, onLiveClock } from "#port/runtime"

/** Has `ring` called after a fixed time. It gives the function that cancels this. */
export type Alarm = (ring: () => void) => () => void

/** A native timer that is set for longer than this, about 25 days, fires at once. */
const longestTimer = 2 ** 31 - 1

/** Each alarm has a timer of its own, because on Cloudflare Workers a timer dies with the request that set it. */
const inRealTime =
  (millis: number): Alarm =>
  (ring) => {
    const timer = setTimeout(ring, Math.min(millis, longestTimer))
    return () => clearTimeout(timer)
  }

/** One fiber sleeps for all the alarms, because a `TestClock` steps through every sleep, even one that was cancelled. */
const onTheClock = (millis: number): Effect.Effect<Alarm, never, Scope.Scope> =>
  Effect.gen(function* () {
    const now = yield* currentTime
    const busy = yield* Latch.make()
    // They are in order of insertion, which is the order in which they fall due.
    const alarms = new Set<{ readonly due: number; readonly ring: () => void }>()

    const watch = Effect.suspend(() => {
      for (const alarm of alarms) {
        const wait = alarm.due - now()
        if (wait > 0) return Effect.sleep(wait)
        alarms.delete(alarm)
        alarm.ring()
      }
      Latch.closeUnsafe(busy)
      return busy.await
    })
    yield* Effect.forkScoped(Effect.interruptible(Effect.forever(watch)))

    return (ring) => {
      const alarm = { due: now() + millis, ring }
      alarms.add(alarm)
      Latch.openUnsafe(busy)
      return () => alarms.delete(alarm)
    }
  })

const currentClock = Effect.clockWith(Effect.succeed)

/** Builds alarms that ring after `millis`, as the context's `Clock` counts them. */
export const makeAlarm = (millis: number): Effect.Effect<Alarm, never, Scope.Scope> =>
  Effect.gen(function* () {
    const clock = yield* currentClock
    const live = yield* onLiveClock(currentClock)
    return clock.sleep === live.sleep ? inRealTime(millis) : yield* onTheClock(millis)
  })
