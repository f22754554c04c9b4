// Looks through a Redis server for Django's sessions, to tell whether they are where our settings say.
//
// Django's key is `<KEY_PREFIX>:<VERSION>:django.contrib.sessions.<engine><session key>`, in any of the databases.
import * as Effect from "#effect/Effect"
import { withLogger } from "#port/logging"
import { onLiveClock } from "#port/runtime"
import type { Driver } from "../driver/driver.js"
import { unavailable } from "../driver/failure.js"
import { connect, type RedisTarget } from "../engines/redis/connection/connect.js"
import type { Send } from "../engines/redis/connection/protocol.js"
import type { SessionConfigError, SessionStoreError } from "../session/SessionError.js"
import type { CacheOptions } from "./cache.js"

/** One of Django's entries. */
export interface Entry {
  /** Absent in the database that the URL names. */
  readonly database: string | undefined
  readonly prefix: string
  readonly version: string
  readonly engine: string
  readonly id: string
}

/** The search of a database ends once it has found this many entries. */
const enough = 1000

const scan = async (send: Send, database: string | undefined, maxPages: number): Promise<Array<Entry>> => {
  const entries: Array<Entry> = []
  let cursor = "0"
  for (let page = 0; page < maxPages && entries.length < enough; page++) {
    const reply = await send(["SCAN", cursor, "MATCH", "*:django.contrib.sessions.cache*", "COUNT", "1000"])
    const [next, keys] = reply as [string, Array<string>]
    for (const key of keys) {
      const parts = /^(.*):(\d+):django\.contrib\.sessions\.(cached_db|cache)([a-z0-9]{8,40})$/.exec(key)
      const [, prefix = "", version = "", engine = "", id] = parts ?? []
      if (id !== undefined) entries.push({ database, prefix, version, engine, id })
    }
    cursor = next
    if (cursor === "0") break
  }
  return entries
}

const scanServer = async (send: Send, maxPages: number, maySelect: boolean): Promise<Array<Entry>> => {
  const here = await scan(send, undefined, maxPages)
  if (!maySelect) return here
  const seen = new Set(here.map(({ id }) => id))
  const entries = [...here]
  try {
    for (const [, database = ""] of String(await send(["INFO", "keyspace"])).matchAll(/^db(\d+):/gm)) {
      await send(["SELECT", database])
      const found = await scan(send, database, maxPages)
      const isHereAgain = found.some(({ id }) => seen.has(id))
      if (!isHereAgain) entries.push(...found)
    }
  } catch {
    // A cluster, a proxy or this user's rights may not allow a look at other databases, which a server never needs.
  }
  return entries
}

/**
 * Searches `maxPages` thousands of keys in each database. It opens a connection of its own, since it changes that
 * connection's database. Through the application's client it searches only the database that the client is in.
 */
export const findEntries = (
  target: RedisTarget,
  timeout: number,
  maxPages: number
): Effect.Effect<Array<Entry>, SessionConfigError | SessionStoreError> =>
  Effect.gen(function* () {
    // The store's own connection has already logged whatever there is to say about the URL.
    const redis = yield* withLogger(connect(target, timeout, "text"), "none", () => {})
    const search = (send: Send): Promise<Array<Entry>> => scanServer(send, maxPages, target.client === undefined)
    const entries = yield* Effect.tryPromise({
      try: async () => Promise.all((await redis.primaries()).map(search)),
      catch: (error) => unavailable("list", error)
    })
    return entries.flat()
  }).pipe(Effect.scoped)

/**
 * Warns if Django caches this table's sessions under other keys than the ones that we evict. All else would look right,
 * since we read the table. An entry whose session has no row is another site's, and a search that fails is no error.
 */
export const warnIfCachedElsewhere = (options: CacheOptions, table: Driver, timeout: number): Effect.Effect<void> =>
  Effect.gen(function* () {
    const { cacheKeyPrefix, keyPrefix = "", keyVersion = 1, redis } = options
    if (redis === undefined || cacheKeyPrefix !== undefined) return
    const cureFor = ({ database, prefix, version }: Entry): string =>
      [
        ...(database === undefined ? [] : [`use Redis database ${database}`]),
        ...(prefix === keyPrefix ? [] : [`set keyPrefix (SESSION_KEY_PREFIX) to ${JSON.stringify(prefix)}`]),
        ...(version === String(keyVersion) ? [] : [`set keyVersion to ${version}`])
      ].join(", and ")

    const idsByCure = new Map<string, Array<string>>()
    for (const entry of yield* findEntries(redis, timeout, 10)) {
      const ids = idsByCure.get(cureFor(entry)) ?? []
      if (entry.engine === "cached_db" && ids.length < 5) idsByCure.set(cureFor(entry), [...ids, entry.id])
    }
    if (idsByCure.has("")) return
    for (const [cure, ids] of idsByCure) {
      const rows = yield* Effect.forEach(ids, table.get)
      if (rows.every((row) => row === undefined)) continue
      return yield* Effect.logWarning(
        `Django caches its sessions under other keys, so a logout here will not hold there. To mend that, ${cure}.`
      )
    }
  }).pipe(
    Effect.interruptible,
    Effect.timeout(timeout),
    Effect.catch(() => Effect.void),
    onLiveClock
  )
