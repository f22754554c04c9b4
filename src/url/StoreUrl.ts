/**
 * Picks an engine from a URL, so that one program can keep its sessions in SQLite on a laptop and in PostgreSQL or
 * Redis in production. It loads only the engine and the driver that it needs, and looks after the
 * connections that it opens.
 */
import { modules } from "#engines"
import * as Effect from "#effect/Effect"
import * as Layer from "#effect/Layer"
import type * as Redacted from "effect/Redacted"
import type * as Scope from "effect/Scope"
import { badSetting } from "../session/refusals.js"
import type { SessionConfigError, SessionStoreError } from "../session/SessionError.js"
import type * as DjangoLayers from "../django/layers.js"
import * as CookieStore from "../engines/cookie/CookieStore.js"
import { isRedisScheme } from "../engines/redis/connection/redisUrl.js"
import type { RedisTarget } from "../engines/redis/connection/connect.js"
import * as MemoryStore from "../engines/memory/MemoryStore.js"
import { fromConfig } from "../settings/reading.js"
import type { Driver } from "../driver/driver.js"
import type { SessionStore } from "../store/SessionStore.js"
import type { Options as StoreOptions } from "../settings/settings.js"
import { type Address, cacheSetting, dialectOf, readAddress, readCache, urlSetting } from "./storeAddress.js"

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

/** The Layer that `make` gives from a module, which is imported when that Layer is built. */
const from = <Module, A, E, R>(
  load: () => Promise<Module>,
  make: (module: Module) => Layer.Layer<A, E, R>
): Layer.Layer<A, E, R> => Layer.unwrap(Effect.map(Effect.promise(load), make))

const redisAt = ({ rest, scheme }: Address): RedisTarget | undefined =>
  isRedisScheme(scheme) ? { url: `${scheme}://${rest}` } : undefined

const serversAt = ({ rest }: Address): Array<string> =>
  rest
    .replace(/\/$/, "")
    .split(/[,;]/)
    .map((server) => (server.includes(":") ? server.trim() : `${server.trim()}:11211`))

const redisSchemes = "redis, rediss, redis-cluster, redis-sentinel, valkey, unix"
const engineSchemes = `sqlite, postgres, mysql, ${redisSchemes}, memcached, file, cookie`

const refuse = (setting: string, problem: string): Engine => Layer.unwrap(Effect.fail(badSetting(setting, problem)))

const unknown = (setting: string, { scheme }: Address, known: string): Engine =>
  refuse(setting, `starts with "${scheme}", but must start with one of: ${known}.`)

const cacheAt = (
  address: Address,
  prefix: string | undefined
): Effect.Effect<Driver, SessionConfigError, Scope.Scope> | undefined => {
  const redis = redisAt(address)
  if (redis !== undefined) {
    return Effect.flatMap(Effect.promise(modules.redis), ({ driver }) => driver({ ...redis, prefix }))
  }
  if (address.scheme === "memcached") {
    return Effect.flatMap(Effect.promise(modules.memcached), ({ driver }) =>
      driver({ servers: serversAt(address), prefix })
    )
  }
  if (address.scheme === "memory") return MemoryStore.driver()
  return undefined
}

/** One of our own engines. Only an SQL engine comes with a cache. */
const ours = (address: Address, cache: Address | undefined, { url: _, ...options }: Options): Engine => {
  const dialect = dialectOf(address)
  if (dialect !== undefined) {
    const client = from(modules.sqlClient, ({ sqlClient }) => sqlClient(dialect, address, options))
    if (cache === undefined) return from(modules.sql, ({ layer }) => Layer.provide(layer(options), client))
    const driver = cacheAt(cache, options.prefix)
    if (driver === undefined) return unknown(cacheSetting, cache, `${redisSchemes}, memcached, memory`)
    return from(modules.cachedSql, ({ layer }) => Layer.provide(layer({ ...options, cache: driver }), client))
  }
  const redis = redisAt(address)
  if (redis !== undefined) return from(modules.redis, ({ layer }) => layer({ ...options, ...redis }))
  switch (address.scheme) {
    case "memcached":
      return from(modules.memcached, ({ layer }) => layer({ ...options, servers: serversAt(address) }))
    case "file":
      return from(modules.file, ({ layer }) => layer({ ...options, directory: address.rest || undefined }))
    case "cookie":
      return CookieStore.layer(options)
    case "memory":
      return MemoryStore.layer(options)
    default:
      return unknown(urlSetting, address, `${engineSchemes}, memory`)
  }
}

/** One of Django's engines. */
const djangos = (
  Django: typeof DjangoLayers,
  address: Address,
  cache: Address | undefined,
  { prefix, ...given }: Options
): Engine => {
  const where = cache ?? address
  const [memcached, ...others] = where.scheme === "memcached" ? serversAt(where) : []
  if (others.length > 0) {
    const problem = "lists several memcached servers, over which Django would spread keys differently. Use one."
    return refuse(cache ? cacheSetting : urlSetting, problem)
  }
  const options = { ...given, serializer: undefined, redis: redisAt(where), memcached, keyPrefix: prefix }
  const dialect = dialectOf(address)
  if (dialect !== undefined) {
    const client = from(modules.sqlClient, ({ sqlClient }) => sqlClient(dialect, address, given))
    return Layer.provide(cache ? Django.layerCachedDb(options) : Django.layerDb(options), client)
  }
  if (options.redis ?? memcached) return Django.layerCache(options)
  if (address.scheme === "file") return Django.layerFile({ ...options, directory: address.rest || undefined })
  if (address.scheme === "cookie") return Django.layerSignedCookies(options)
  return unknown(urlSetting, address, `${engineSchemes} (after django+)`)
}

/**
 * The engine that a URL names. `Effect.serviceOption(UserSessions.UserSessions)` tells whether it can list.
 *
 * @example
 * ```ts
 * import * as StoreUrl from "effect-session/StoreUrl"
 *
 * // The URL comes from SESSION_ENGINE, unless it is given.
 * export const Sessions = StoreUrl.layer({ url: "sqlite:app.db" })
 * ```
 */
export const layer = (options: Options = {}): Layer.Layer<SessionStore, SessionConfigError | SessionStoreError> =>
  Layer.unwrap(
    Effect.gen(function* () {
      const address = yield* readAddress(options.url)
      const cache = yield* readCache(options.cache)
      if (cache && !dialectOf(address)) {
        return yield* badSetting(cacheSetting, "needs an SQL engine behind it. Unset it.")
      }
      const table = options.table ?? (yield* fromConfig("SESSION_TABLE"))
      const prefix = options.prefix ?? (yield* fromConfig("SESSION_KEY_PREFIX"))
      const given = { ...options, table, prefix }
      return address.django
        ? from(modules.django, (Django) => djangos(Django, address, cache, given))
        : ours(address, cache, given)
    })
  )
