/**
 * Sessions in Redis or Valkey: on one server, behind Sentinel, or in a cluster. The store connects from a URL, or works
 * with a client that the application already has. Either way it replaces a connection that has gone bad, and never
 * sends a write twice.
 */
import * as Effect from "#effect/Effect"
import type * as Layer from "#effect/Layer"
import type * as Scope from "effect/Scope"
import type { SessionConfigError, SessionStoreError } from "../../session/SessionError.js"
import { type ListingDriver, expiryFirst } from "../../driver/driver.js"
import { driverLayer } from "../../store/layer.js"
import { standard } from "../../store/preset.js"
import type { SessionStore } from "../../store/SessionStore.js"
import type { UserSessions } from "../../store/UserSessions.js"
import { storeTimeout } from "../../driver/call.js"
import type { Options as StoreOptions } from "../../settings/settings.js"
import { runTogether } from "../../driver/trial.js"
import { indexedRedisDriver, indexStep, reachStep, writeStep } from "./redisDriver.js"
import { connect, type RedisTarget } from "./connection/connect.js"

/** Where Redis is, and what the keys start with. */
export interface DriverOptions extends RedisTarget {
  /** Default: `session:`. */
  readonly prefix?: string | undefined
}

/** Options for `layer`. */
export interface Options extends StoreOptions, DriverOptions {}

const defaultPrefix = "session:"

/** The driver alone, as a cache for `CachedSqlStore`. It starts even while Redis is down, with a warning. */
export const driver = (options: DriverOptions): Effect.Effect<ListingDriver, SessionConfigError, Scope.Scope> =>
  Effect.gen(function* () {
    const prefix = options.prefix ?? defaultPrefix
    const timeout = yield* storeTimeout
    const redis = yield* connect(options, timeout, "text")
    const trial = runTogether([reachStep(redis, prefix)], timeout)
    yield* Effect.catch(trial, ({ message }) => Effect.logWarning(message))
    return indexedRedisDriver(redis, prefix, expiryFirst)
  })

/**
 * Keeps sessions in Redis 6.2 or later. The Layer fails unless Redis can be reached and written.
 *
 * @example
 * ```ts
 * import * as RedisStore from "effect-session/RedisStore"
 *
 * export const Sessions = RedisStore.layer({ url: "redis://localhost:6379" })
 * ```
 */
export const layer = (
  options: Options
): Layer.Layer<SessionStore | UserSessions, SessionConfigError | SessionStoreError> =>
  driverLayer(options, standard, (settings) =>
    Effect.gen(function* () {
      const prefix = options.prefix ?? defaultPrefix
      const { timeout } = settings.limits
      const redis = yield* connect(options, timeout, "text")
      yield* runTogether([reachStep(redis, prefix), writeStep(redis, prefix), indexStep(redis, prefix)], timeout)
      return indexedRedisDriver(redis, prefix, expiryFirst)
    })
  )
