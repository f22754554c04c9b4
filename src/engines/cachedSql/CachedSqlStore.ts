/**
 * Sessions in an SQL table, read through a cache to spare the database. The database alone decides each write, and
 * serves everything while the cache is down.
 */
import type * as SqlClient from "#effect/sql/SqlClient"
import * as Effect from "#effect/Effect"
import type * as Layer from "#effect/Layer"
import type * as Scope from "effect/Scope"
import type { Interval } from "../../session/duration.js"
import type { SessionConfigError } from "../../session/SessionError.js"
import { checked, matching, span } from "../../settings/reading.js"
import type { Driver } from "../../driver/driver.js"
import { driverLayer } from "../../store/layer.js"
import { standard } from "../../store/preset.js"
import type { SessionStore } from "../../store/SessionStore.js"
import type { UserSessions } from "../../store/UserSessions.js"
import { cachedDriver } from "./cached.js"
import { sqlDriver } from "../sql/sqlDriver.js"
import type { Options as SqlStoreOptions } from "../sql/SqlStore.js"

/** Options for `layer`. */
export interface Options<E = never, R = never> extends SqlStoreOptions {
  /** `RedisStore.driver(…)`, `MemcachedStore.driver(…)` or, for a single process, `MemoryStore.driver()`. */
  readonly cache: Effect.Effect<Driver, E, R>
  /** Follows the cache driver's own prefix. Default: `cached:`. */
  readonly cachePrefix?: string | undefined
  /** How long an entry lives, which bounds how stale one can be after a cache outage. Default: 1 minute. */
  readonly cacheTtl?: Interval | undefined
}

const keyPart = matching("1 to 60 printable ASCII characters with no spaces", /^[!-~]{1,60}$/)

/**
 * Keeps sessions in a table and reads them through a cache.
 *
 * @example
 * ```ts
 * import * as CachedSqlStore from "effect-session/CachedSqlStore"
 * import * as RedisStore from "effect-session/RedisStore"
 *
 * export const Sessions = CachedSqlStore.layer({ cache: RedisStore.driver({ url: "redis://localhost" }) })
 * ```
 */
export const layer = <E, R>(
  options: Options<E, R>
): Layer.Layer<SessionStore | UserSessions, SessionConfigError | E, SqlClient.SqlClient | Exclude<R, Scope.Scope>> =>
  driverLayer(options, standard, (settings) =>
    Effect.gen(function* () {
      const prefix = yield* checked("cachePrefix", options.cachePrefix ?? "cached:", keyPart)
      const ttl = yield* checked("cacheTtl", options.cacheTtl ?? 60, span)
      const database = yield* sqlDriver(options, settings)
      return yield* cachedDriver(database, yield* options.cache, { prefix, ttl, timeout: settings.limits.timeout })
    })
  )
