import * as Effect from "#effect/Effect"
import type * as Layer from "#effect/Layer"
import type * as Scope from "effect/Scope"
import type { SessionConfigError, SessionStoreError } from "../../session/SessionError.js"
import { type ListingDriver, withDeadline } from "../../store/driver.js"
import { driverLayer, standard } from "../../store/layer.js"
import type { SessionStore } from "../../store/SessionStore.js"
import type { UserSessions } from "../../store/UserSessions.js"
import { defaultTimeout, type Options as StoreOptions } from "../../settings/settings.js"
import { probe } from "../probe.js"
import { indexedRedisDriver } from "./redis.js"
import { connect, type RedisTarget } from "./redisClient.js"

/** Where Redis is, and what the keys start with. */
export interface DriverOptions extends RedisTarget {
  /** Default: `session:`. */
  readonly prefix?: string | undefined
}

/** Options for `layer`. */
export interface Options extends StoreOptions, DriverOptions {}

const make = (options: DriverOptions, timeout: number): Effect.Effect<ListingDriver, SessionConfigError, Scope.Scope> =>
  Effect.map(connect(options, timeout, "text"), (redis) =>
    indexedRedisDriver(redis, options.prefix ?? "session:", withDeadline)
  )

/** The driver alone, as a cache for `CachedSqlStore`; it starts even while Redis is down. */
export const driver = (options: DriverOptions): Effect.Effect<ListingDriver, SessionConfigError, Scope.Scope> =>
  make(options, defaultTimeout)

/** Keeps sessions in Redis 6.2 or later, on one server or a cluster. */
export const layer = (
  options: Options
): Layer.Layer<SessionStore | UserSessions, SessionConfigError | SessionStoreError> =>
  driverLayer(options, standard, (settings) =>
    Effect.tap(make(options, settings.limits.timeout), (driver) => probe(driver, settings))
  )
