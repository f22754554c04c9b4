// Checks a store at start-up, so that a wrong set-up fails the Layer and not some visitor's request.
import { onLiveClock } from "#port/runtime"
import * as Context from "#effect/Context"
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import * as Option from "#effect/Option"
import { randomBytes } from "node:crypto"
import { SessionStoreError } from "../session/SessionError.js"
import { empty } from "../session/state.js"
import type { Settings } from "../settings/settings.js"
import type { Driver, NewRecord } from "./driver.js"
import { diagnosisOf, timedOut, unavailable } from "./failure.js"

const ReadingOnly = Context.Service<"ReadingOnly", true>("effect-session/ReadingOnly")

/** Provided to an engine, skips its trial writes. The command may be run on a replica, or by a user with few rights. */
export const layerReadingOnly: Layer.Layer<"ReadingOnly"> = Layer.succeed(ReadingOnly, true)

/** Runs a trial write, unless `layerReadingOnly` was provided. */
export const unlessReadingOnly = <E>(trial: Effect.Effect<void, E>): Effect.Effect<void, E> =>
  Effect.flatMap(Effect.serviceOption(ReadingOnly), (given) => (Option.isSome(given) ? Effect.void : trial))

/**
 * Runs one step of start-up, and gives up after `timeout` milliseconds. `operation` completes "The session store could
 * not …". A store that is merely full gets a warning and starts, since it can still load sessions and end them.
 */
export const atStartUp = (
  operation: string,
  timeout: number,
  step: Effect.Effect<unknown, unknown>
): Effect.Effect<void, SessionStoreError> =>
  step.pipe(
    Effect.catch((error) => {
      const failure = error instanceof SessionStoreError ? error : unavailable(operation, error)
      return diagnosisOf(error)?.full ? Effect.logWarning(failure.message) : Effect.fail(failure)
    }),
    Effect.interruptible,
    Effect.timeout(timeout),
    Effect.mapError((error) => (error instanceof SessionStoreError ? error : timedOut(operation, timeout))),
    Effect.asVoid,
    onLiveClock
  )

/** Creates, replaces and deletes a record that is no session. Should the deletion fail, it expires in a minute. */
const tryWriting = (driver: Driver): Effect.Effect<void, unknown> =>
  Effect.gen(function* () {
    const id = `probe${randomBytes(8).toString("hex")}`
    const ttl = 60_000
    const record: NewRecord = { text: "probe", expiresAt: Date.now() + ttl, ttl, userId: undefined, session: empty }
    yield* driver.insert(id, record)
    const replaced = yield* Effect.exit(driver.replace(id, record, record))
    yield* driver.remove(id)
    yield* replaced
  })

/** Fails unless the store can be reached, read and written. It is for stores whose entries expire by themselves. */
export const probe = (driver: Driver, { limits }: Settings): Effect.Effect<void, SessionStoreError> =>
  Effect.andThen(
    atStartUp("connect", limits.timeout, driver.get("probe")),
    unlessReadingOnly(atStartUp("write", limits.timeout, tryWriting(driver)))
  )
