// How long a writer waits for the others that it meets, and what it says when it gives up.
import * as Effect from "#effect/Effect"
import { onLiveClock } from "#port/runtime"
import { SessionStoreError } from "../session/SessionError.js"
import type { StoreParts } from "./parts.js"

/** Waits a little longer after each lost attempt. The wait is in real time, so that it ends under a `TestClock` too. */
export const backOff = (attempts: number): Effect.Effect<void> =>
  onLiveClock(Effect.sleep(Math.random() * Math.min(2 ** attempts, 50)))

/**
 * How long to wait behind a writer that makes no progress before going ahead, in milliseconds. With much less, a store
 * that is merely slow would get all who wait at once. With much more, the stuck one would time out first, and fail them all.
 */
export const patienceOf = ({ settings }: StoreParts): number => Math.min(settings.limits.timeout / 5, 1000)

/** The error for a commit that met other writers on every attempt. */
export const contended = ({ settings }: StoreParts): SessionStoreError =>
  new SessionStoreError({
    reason: "Contention",
    message: `A session could not be saved in ${settings.limits.attempts} attempts. Write it less often, or raise limits.attempts.`
  })
