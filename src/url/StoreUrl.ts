import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import type * as Redacted from "effect/Redacted"
import { badSetting } from "../session/errors.js"
import type { SessionConfigError, SessionStoreError } from "../session/SessionError.js"
import * as Django from "../django/Django.js"
import * as CachedSqlStore from "../engines/cachedSql/CachedSqlStore.js"
import * as CookieStore from "../engines/cookie/CookieStore.js"
import { isRedisScheme } from "../engines/redis/address.js"
import type { RedisTarget } from "../engines/redis/redisClient.js"
import * as FileStore from "../engines/file/FileStore.js"
import * as MemcachedStore from "../engines/memcached/MemcachedStore.js"
import * as MemoryStore from "../engines/memory/MemoryStore.js"
import * as RedisStore from "../engines/redis/RedisStore.js"
import * as SqlStore from "../engines/sql/SqlStore.js"
import { fromConfig, reveal } from "../settings/config.js"
import type { SessionStore } from "../store/SessionStore.js"
import type { Options as StoreOptions } from "../settings/settings.js"
import { type Address, dialectOf, parseAddress, readAddress, sqlClient, urlSetting } from "./storeAddress.js"

/** Options for `layer`. */
export interface Options extends StoreOptions {
  /** `SESSION_ENGINE`, such as `sqlite:app.db` or `redis://localhost`. No default. */
  readonly url?: string | Redacted.Redacted<string> | undefined
  /** `SESSION_CACHE`: a cache in front of an SQL engine, as a URL. Default: none. */
  readonly cache?: string | Redacted.Redacted<string> | undefined
  /** `SESSION_TABLE`, for the SQL engines. Default: the engine's own. */
  readonly table?: string | undefined
  /** `SESSION_KEY_PREFIX`, for Redis and memcached; with `django+`, the cache's `KEY_PREFIX`. Default: the engine's own. */
  readonly prefix?: string | undefined
  /** Create a missing SQL table. Default: true. */
  readonly createTable?: boolean | undefined
}

type Engine = Layer.Layer<SessionStore, SessionConfigError | SessionStoreError>

const cacheSetting = "cache (SESSION_CACHE)"

const redisAt = ({ rest, scheme }: Address): RedisTarget | undefined =>
  isRedisScheme(scheme) ? { url: `${scheme}://${rest}` } : undefined

const serversAt = ({ rest }: Address): Array<string> =>
  rest
    .replace(/\/$/, "")
    .split(/[,;]/)
    .map((server) => (server.includes(":") ? server.trim() : `${server.trim()}:11211`))

const unknown = (setting: string, { scheme }: Address, known: string): Engine =>
  Layer.unwrap(Effect.fail(badSetting(setting, `starts with "${scheme}", but must start with one of: ${known}.`)))

const ours = (address: Address, cache: Address | undefined, options: Options): Engine => {
  const [dialect, redis, { prefix }] = [dialectOf(address), redisAt(cache ?? address), options]
  const { url: _, ...rest } = options
  if (dialect !== undefined) {
    const client = sqlClient(dialect, address, options)
    if (cache === undefined) return Layer.provide(SqlStore.layer(rest), client)
    const driver = redis
      ? RedisStore.driver({ ...redis, prefix })
      : cache.scheme === "memcached"
        ? MemcachedStore.driver({ servers: serversAt(cache), prefix })
        : cache.scheme === "memory" && MemoryStore.driver()
    if (!driver)
      return unknown(
        cacheSetting,
        cache,
        "redis, rediss, redis-cluster, redis-sentinel, valkey, unix, memcached, memory"
      )
    return Layer.provide(CachedSqlStore.layer({ ...rest, cache: driver }), client)
  }
  if (redis !== undefined) return RedisStore.layer({ ...rest, ...redis })
  if (address.scheme === "memcached") return MemcachedStore.layer({ ...rest, servers: serversAt(address) })
  if (address.scheme === "file") return FileStore.layer({ ...rest, directory: address.rest || undefined })
  if (address.scheme === "cookie") return CookieStore.layer(rest)
  if (address.scheme === "memory") return MemoryStore.layer(rest)
  return unknown(
    urlSetting,
    address,
    "sqlite, postgres, mysql, redis, rediss, redis-cluster, redis-sentinel, valkey, unix, memcached, file, cookie, memory"
  )
}

const djangos = (address: Address, cache: Address | undefined, { prefix, ...given }: Options): Engine => {
  const [dialect, where] = [dialectOf(address), cache ?? address]
  const memcached = where.scheme === "memcached" ? serversAt(where).join(",") : undefined
  if (memcached?.includes(",")) {
    const problem =
      "lists several memcached servers, and Django's client would spread keys over them differently. Use one."
    return Layer.unwrap(Effect.fail(badSetting(cache ? cacheSetting : urlSetting, problem)))
  }
  const options = { ...given, serializer: undefined, redis: redisAt(where), memcached, keyPrefix: prefix }
  if (dialect !== undefined) {
    const client = sqlClient(dialect, address, given)
    return Layer.provide(cache ? Django.layerCachedDb(options) : Django.layerDb(options), client)
  }
  if (options.redis ?? memcached) return Django.layerCache(options)
  if (address.scheme === "file") return Django.layerFile({ ...options, directory: address.rest || undefined })
  if (address.scheme === "cookie") return Django.layerSignedCookies(options)
  return unknown(urlSetting, address, "sqlite, postgres, mysql, redis, rediss, memcached, file, cookie (after django+)")
}

/** The engine a URL names; `Effect.serviceOption(UserSessions.UserSessions)` tells whether it can list. */
export const layer = (options: Options = {}): Layer.Layer<SessionStore, SessionConfigError | SessionStoreError> =>
  Layer.unwrap(
    Effect.gen(function* () {
      const address = yield* readAddress(options.url)
      const cacheUrl = options.cache === undefined ? yield* fromConfig("SESSION_CACHE") : reveal(options.cache)
      const cache = cacheUrl ? yield* parseAddress(cacheUrl, cacheSetting) : undefined
      if (cache && !dialectOf(address))
        return yield* badSetting(cacheSetting, "needs an SQL engine behind it. Unset it.")
      const table = options.table ?? (yield* fromConfig("SESSION_TABLE"))
      const prefix = options.prefix ?? (yield* fromConfig("SESSION_KEY_PREFIX"))
      return (address.django ? djangos : ours)(address, cache, { ...options, table, prefix })
    })
  )
