// Puts a cache in front of a database, so that the cache never serves a record that has since been changed or ended.
//
// An entry is only ever written over the entry its writer saw, and every change to a row replaces or evicts the entry.
// A refill first plants a lease, so an eviction between its read of the row and its write makes that write miss.
import * as Effect from "#effect/Effect"
import * as Exit from "effect/Exit"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { currentTime, meter as makeMeter } from "#port/runtime"
import { randomUUID } from "node:crypto"
import { empty } from "../../session/state.js"
import type { StoredRecord } from "../../session/found.js"
import { makeTimeout } from "../../driver/call.js"
import { type Driver, type ListingDriver, type NewRecord, expiryFirst } from "../../driver/driver.js"
import { classify, timedOut } from "../../driver/failure.js"
import * as SessionMetrics from "../../driver/SessionMetrics.js"
import { budgetsOf } from "../budgets.js"

const leaseMark = "lease "

const maxOwed = 100_000

/** A write-through cache over a database, which alone decides every write. */
export const cachedDriver = (
  database: ListingDriver,
  cache: Driver,
  options: { readonly prefix: string; readonly ttl: number; readonly timeout: number }
): Effect.Effect<ListingDriver, never, Scope.Scope> =>
  Effect.gen(function* () {
    const now = yield* currentTime
    const meter = yield* makeMeter
    const { cacheCall } = budgetsOf(options.timeout)
    const timeout = yield* makeTimeout(cacheCall)
    /** Evictions that failed. */
    const owed = new Set<string>()
    let distrustUntil = 0

    // After a failure, entries may have missed an update; all of those have expired one `ttl` later.
    const tryCache = <A>(call: Effect.Effect<A, unknown>): Effect.Effect<A | undefined> =>
      Effect.flatMap(timeout(call), (exit): Effect.Effect<A | undefined> => {
        if (exit !== undefined && Exit.isSuccess(exit)) return Effect.succeed(exit.value)
        const error = exit ? classify("use its cache", exit.cause) : timedOut("hear from its cache", cacheCall)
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
        if (removed !== undefined) owed.delete(id)
        else if (owed.size < maxOwed) owed.add(id)
      })
    const settle = Effect.gen(function* () {
      for (const id of owed) {
        yield* evict(id)
        if (owed.has(id)) return
      }
    })
    yield* Effect.forkScoped(Effect.interruptible(Effect.repeat(settle, Schedule.spaced("250 millis"))))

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

    return {
      ...database,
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
  })
