// The checks at start-up that only Redis needs, beside those of `../probe.ts`.
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import { randomBytes } from "node:crypto"
import type { SessionStoreError } from "../../session/SessionError.js"
import { empty } from "../../session/state.js"
import { direct } from "../../driver/call.js"
import type { ListingDriver, NewRecord } from "../../driver/driver.js"
import { atStartUp, unlessReadingOnly } from "../../driver/probe.js"
import type { Redis } from "./connection/protocol.js"

/**
 * Fails unless every primary can be reached. It reads several keys, since one node of a cluster that was taken for a
 * single server would answer for some.
 */
export const checkReach = (redis: Redis, prefix: string, timeout: number): Effect.Effect<void, SessionStoreError> => {
  const reach = async (): Promise<unknown> => {
    await redis.primaries()
    const keys = Array.from({ length: 16 }, (_, number) => `${prefix}probe${number}`)
    return Promise.all(keys.map((key) => redis.send(["GET", key])))
  }
  return atStartUp("connect", timeout, direct(reach))
}

/** Fails unless a login can be indexed, listed and ended. Whatever a failure leaves behind expires in a minute. */
export const checkIndex = (
  redis: Redis,
  driver: ListingDriver,
  prefix: string,
  timeout: number
): Effect.Effect<void, SessionStoreError> => {
  const tryIndex = Effect.gen(function* () {
    const id = `probe${randomBytes(8).toString("hex")}`
    const ttl = 60_000
    const record: NewRecord = { text: "probe", expiresAt: Date.now() + ttl, ttl, userId: id, session: empty }
    // Scripts that Redis has cached run without EVAL, which is needed again after its next restart.
    yield* direct(() => redis.send(["EVAL", "return 1", "1", prefix + id]))
    const inserted = yield* Effect.exit(driver.insert(id, record))
    yield* driver.remove(id)
    yield* inserted
    // Listing drops the ids whose records are gone, and with the last of them the index.
    yield* Stream.runDrain(driver.list(id))
  })
  return unlessReadingOnly(atStartUp("index a login", timeout, tryIndex))
}
