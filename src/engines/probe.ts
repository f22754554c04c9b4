import * as Effect from "#effect/Effect"
import type { SessionStoreError } from "../session/SessionError.js"
import type { Driver } from "../store/driver.js"
import { timedOut, unavailable } from "../store/failure.js"
import type { Settings } from "../settings/settings.js"

/** Fails at start-up, rather than at the first request, when a server cannot be reached. */
export const probe = (driver: Driver, { limits }: Settings): Effect.Effect<unknown, SessionStoreError> =>
  driver.get("probe").pipe(
    Effect.mapError((error) => unavailable("connect", error)),
    Effect.interruptible,
    Effect.timeout(limits.timeout),
    Effect.mapError((error) => (error._tag === "SessionStoreError" ? error : timedOut("connect", limits.timeout)))
  )
