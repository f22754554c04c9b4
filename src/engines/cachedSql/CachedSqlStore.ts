/**
 * Sessions in an SQL table, read through a cache to spare the database. The database alone decides each write, and
 * serves everything while the cache is down.
 */
import type * as SqlClient from "#effect/sql/SqlClient"
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import type * as Layer from "#effect/Layer"
import * as Iterable from "effect/Iterable"
import type * as Scope from "effect/Scope"
import type { Interval } from "../../session/duration.js"
import type { SessionConfigError } from "../../session/SessionError.js"
import { checked, matching, span } from "../../settings/reading.js"
import { driverLayer } from "../../store/layer.js"
import { standard } from "../../store/preset.js"
import type { SessionStore } from "../../store/SessionStore.js"
import type { UserSessions } from "../../store/UserSessions.js"
import * as Latch from "#effect/Latch"
import * as Exit from "effect/Exit"
import { currentTime, meter as makeMeter } from "#port/runtime"
import { randomUUID } from "node:crypto"
import { empty } from "../../session/state.js"
import type { StoredRecord } from "../../session/found.js"
import { makeTimeout } from "../../driver/call.js"
import { type Driver, type ListingDriver, type NewRecord, expiryFirst } from "../../driver/driver.js"
import { classify, timedOut } from "../../driver/failure.js"
import * as SessionMetrics from "../../driver/SessionMetrics.js"
import { budgetsOf } from "../budgets.js"
import { type SqlDriver, sqlDriver } from "../sql/sqlDriver.js"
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

/** Starts the text of an entry that only reserves its key for a refill. */
const leaseMark = "lease "

/** The most failed evictions that are remembered. Any others are left to expire. */
const maxOwed = 100_000

/**
 * Puts a cache in front of a database, so that the cache never serves a record that has since been changed or ended.
 *
 * An entry is only ever written over the entry its writer saw, and every change to a row replaces or evicts the entry.
 * A refill first plants a lease, so an eviction between its read of the row and its write makes that write miss.
 */
const cachedDriver = (
  database: SqlDriver,
  cache: Driver,
  options: { readonly prefix: string; readonly ttl: number; readonly timeout: number }
): Effect.Effect<ListingDriver, never, Scope.Scope> =>
  Effect.gen(function* () {
    const now = yield* currentTime
    const meter = yield* makeMeter
    const { cacheCall } = budgetsOf(options.timeout)
    const timeout = yield* makeTimeout(cacheCall)
    /** The ids whose evictions failed and are still to be made, each with the time by which its entry has expired. */
    const owed = new Map<string, number>()
    const isOwing = yield* Latch.make()
    let distrustUntil = 0

    // After a failure any entry may have missed an update, so none is trusted for one `ttl`, by when all have expired.
    const tryCache = <A>(call: Effect.Effect<A, unknown>): Effect.Effect<A | undefined> =>
      Effect.flatMap(timeout(call), (exit): Effect.Effect<A | undefined> => {
        if (exit !== undefined && Exit.isSuccess(exit)) return Effect.succeed(exit.value)
        const error = exit
          ? classify("use its cache", Cause.squash(exit.cause))
          : timedOut("hear from its cache", cacheCall)
        if (error._tag === "SessionDataError") return Effect.succeed(undefined)
        const known = now() < distrustUntil
        distrustUntil = now() + options.ttl
        meter(SessionMetrics.storeErrors, 1)
        const log = Effect.logError(`${error.message} Sessions are served from the database meanwhile.`)
        return Effect.as(known ? Effect.void : log, undefined)
      })

    const toEntry = (text: string): NewRecord => ({
      text,
      expiresAt: now() + options.ttl,
      ttl: options.ttl,
      userId: undefined,
      session: empty
    })
    const entryFor = (record: StoredRecord): NewRecord => toEntry(expiryFirst.pack(record))

    const evict = (id: string): Effect.Effect<void> =>
      Effect.map(tryCache(cache.remove(options.prefix + id)), (removed) => {
        if (removed !== undefined) return void owed.delete(id)
        if (owed.size < maxOwed) owed.set(id, now() + options.ttl)
        Latch.openUnsafe(isOwing)
      })
    const evictAgain = ([id, expiresAt]: readonly [string, number]): Effect.Effect<boolean> =>
      Effect.gen(function* () {
        const isGone = now() >= expiresAt || (yield* tryCache(cache.remove(options.prefix + id))) !== undefined
        if (isGone) owed.delete(id)
        return isGone
      })
    // This waits on the latch while nothing is owed, so an idle store has no timer.
    const retryEvictions = Effect.gen(function* () {
      yield* isOwing.await
      yield* Effect.sleep("250 millis")
      while (owed.size > 0) {
        const gone = yield* Effect.forEach([...Iterable.take(owed, 16)], evictAgain, { concurrency: "unbounded" })
        if (gone.includes(false)) return
      }
      Latch.closeUnsafe(isOwing)
    })
    yield* Effect.forkScoped(Effect.interruptible(Effect.forever(retryEvictions)))

    const fill = (
      id: string,
      read: Effect.Effect<StoredRecord | undefined, unknown>
    ): Effect.Effect<StoredRecord | undefined, unknown> =>
      Effect.gen(function* () {
        const key = options.prefix + id
        const lease = toEntry(leaseMark + randomUUID())
        const leased = now() >= distrustUntil && (yield* tryCache(cache.insert(key, lease)))
        const record = yield* read
        const live = record !== undefined && record.expiresAt > now()
        if (leased) yield* tryCache(live ? cache.replace(key, lease, entryFor(record)) : cache.remove(key, lease))
        return record
      })

    // A transaction may roll back, so nothing that it reads or writes is cached. Nor is an eviction enough: until the
    // commit, another process reads the old row and would cache it. A lease keeps every reader on the table for one `ttl`.
    const reserve = (id: string): Effect.Effect<void> =>
      Effect.gen(function* () {
        const lease = toEntry(leaseMark + randomUUID())
        // A refill may take the place between the two calls.
        for (let tries = 0; tries < 5; tries++) {
          yield* evict(id)
          if ((yield* tryCache(cache.insert(options.prefix + id, lease))) !== false) return
        }
      })
    const inTransaction: Driver = {
      get: database.get,
      insert: database.insert,
      replace: (id, expected, record) => Effect.ensuring(database.replace(id, expected, record), reserve(id)),
      remove: (id, expected) => Effect.ensuring(database.remove(id, expected), reserve(id))
    }

    const throughCache: Driver = {
      get: (id) =>
        Effect.gen(function* () {
          if (now() < distrustUntil) return yield* database.get(id)
          const entry = yield* tryCache(cache.get(options.prefix + id))
          if (entry !== undefined && entry.expiresAt > now()) {
            if (entry.text.startsWith(leaseMark)) return yield* database.get(id)
            const record = expiryFirst.unpack(entry.text)
            if (record.expiresAt > now()) return record
          }
          if (entry !== undefined) yield* evict(id)
          return yield* fill(id, database.get(id))
        }),
      insert: (id, record) =>
        Effect.map(
          fill(
            id,
            Effect.map(database.insert(id, record), (inserted) => (inserted ? record : undefined))
          ),
          (inserted) => inserted !== undefined
        ),
      replace: (id, expected, record) =>
        // The eviction also runs when the reply was lost, because the row may have changed.
        Effect.onExit(database.replace(id, expected, record), (exit) =>
          Effect.gen(function* () {
            const through = Exit.isSuccess(exit) && exit.value && now() >= distrustUntil
            const key = options.prefix + id
            const updated = through && (yield* tryCache(cache.replace(key, entryFor(expected), entryFor(record))))
            if (!updated) yield* evict(id)
          })
        ),
      remove: (id, expected) => Effect.ensuring(database.remove(id, expected), evict(id))
    }

    const current = Effect.map(database.joinsTransaction, (joins) => (joins ? inTransaction : throughCache))
    return {
      ...database,
      get: (id) => Effect.flatMap(current, (driver) => driver.get(id)),
      insert: (id, record) => Effect.flatMap(current, (driver) => driver.insert(id, record)),
      replace: (id, expected, record) => Effect.flatMap(current, (driver) => driver.replace(id, expected, record)),
      remove: (id, expected) => Effect.flatMap(current, (driver) => driver.remove(id, expected))
    }
  })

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
