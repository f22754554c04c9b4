/** The driver for Django's cache, on Redis or memcached, under the keys that Django gives its sessions. */
import * as Effect from "#effect/Effect"
import type * as Scope from "effect/Scope"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError, SessionStoreError } from "../session/SessionError.js"
import { memcachedDriver } from "../engines/memcached/memcachedDriver.js"
import { recordSteps, runTogether } from "../driver/trial.js"
import { reachStep, redisDriver, writeStep } from "../engines/redis/redisDriver.js"
import { connect, type RedisTarget } from "../engines/redis/connection/connect.js"
import type { Driver, Packing } from "../driver/driver.js"
import { checked, matching } from "../settings/reading.js"
import type { Settings } from "../settings/settings.js"

/** The entry of Django's `CACHES` that sessions use: one of `redis` and `memcached`. */
export interface CacheOptions {
  /** For Django's Redis backend or django-redis. */
  readonly redis?: RedisTarget | undefined
  /** One server, as `host:port`. */
  readonly memcached?: string | undefined
  /** The cache's `KEY_PREFIX`. Default: none. */
  readonly keyPrefix?: string | undefined
  /** The cache's `VERSION`. Default: 1. */
  readonly keyVersion?: number | undefined
  /** A subclass's `cache_key_prefix`. Default: the engine's own. */
  readonly cacheKeyPrefix?: string | undefined
}

// Django's entries hold no expiry time, since the cache itself drops them when they expire.
const bare: Packing = { pack: ({ text }) => text, unpack: (text) => ({ text, expiresAt: Infinity }) }

/** Connects to the cache, under the keys that one of Django's two cache engines uses. */
export const cacheDriver = (
  options: CacheOptions,
  engine: "cache" | "cached_db",
  settings: Settings
): Effect.Effect<Driver, SessionConfigError | SessionStoreError, Scope.Scope> =>
  Effect.gen(function* () {
    const {
      cacheKeyPrefix = `django.contrib.sessions.${engine}`,
      keyPrefix = "",
      keyVersion = 1,
      memcached,
      redis
    } = options
    const version = yield* checked("keyVersion", String(keyVersion), matching("a whole number", /^-?\d+$/))
    const prefix = `${keyPrefix}:${version}:${cacheKeyPrefix}`
    const { timeout } = settings.limits
    if (redis !== undefined && memcached === undefined) {
      const connection = yield* connect(redis, timeout, "bytes")
      yield* runTogether([reachStep(connection, prefix), writeStep(connection, prefix)], timeout)
      return redisDriver(connection, prefix, bare)
    }
    if (memcached !== undefined && redis === undefined) {
      const driver = yield* memcachedDriver({ servers: [memcached], prefix, packing: bare, flags: 1, timeout })
      yield* runTogether(recordSteps(driver), timeout)
      return driver
    }
    return yield* badSetting("redis", "or memcached must be given for Django's cache, and only one of them.")
  })
