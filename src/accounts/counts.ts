// Counts of recent attempts, kept by a store's driver so that every node sees the same ones.
//
// Counters share a fixed number of records, and each record holds a bounded number of them. So a flood of made-up names
// takes a bounded share of the store, and a full record refuses a new counter rather than forget a live one.
import * as Effect from "#effect/Effect"
import { backOff } from "../commit/contention.js"
import type { SafeDriver } from "../driver/call.js"
import type { NewRecord } from "../driver/driver.js"
import { digest } from "../format/key.js"
import { countPrefix } from "../records/records.js"
import { type SessionError, SessionStoreError } from "../session/SessionError.js"
import { empty } from "../session/state.js"
import type { Store } from "../store/service.js"
import { repeatWindow } from "./doubleClick.js"

/** One count. Each kind has records of its own, so that a flood of one kind leaves room for the others. */
export interface Counter {
  readonly kind: "name" | "key" | "device" | "code" | "note"
  readonly id: string
  readonly limit: number
  /** How long an attempt counts, in milliseconds. */
  readonly window: number
}

/** The answer to a reservation. `until` is when the attempt stops counting, or else when there will be room for it. */
export interface Reservation {
  readonly counter: Counter
  readonly isGranted: boolean
  /** Set on a refusal that may not last, because some of the attempts in its way are still being checked. */
  readonly isProvisional?: boolean
  readonly until: number
}

/** A store's counts. */
export interface Counts {
  readonly now: () => number
  /** Counts an attempt as under way, unless its counter is at its limit. */
  readonly reserve: (counter: Counter) => Effect.Effect<Reservation, SessionError>
  readonly giveBack: (reservation: Reservation) => Effect.Effect<void, SessionError>
  /** Notes that an attempt is no longer under way. It counts the same before and after. */
  readonly keep: (reservation: Reservation) => Effect.Effect<void, SessionError>
  readonly clear: (counter: Counter) => Effect.Effect<void, SessionError>
  /** Tests whether a counter has any attempt. */
  readonly has: (counter: Counter) => Effect.Effect<boolean, SessionError>
}

const recordsOfAKind = 1024

const countersInARecord = 256

const maxAttempts = 100

/** For each counter of a record, the times at which its attempts stop counting. One that is under way has a minus sign. */
type Tally = Record<string, ReadonlyArray<number>>

/** Decides on a counter's times. It gives a result, and the new times if they are to change. */
type Decision<A> = (times: ReadonlyArray<number>, tally: Tally) => readonly [A, ReadonlyArray<number>?]

const endsOf = (times: ReadonlyArray<number>): Array<number> => times.map(Math.abs)

/** An attempt that has been under way for very long was left by a node that crashed, and will not be given back. */
const isUnderWay = ({ window }: Counter, time: number, now: number): boolean =>
  time < 0 && now - (Math.abs(time) - window) < repeatWindow

const liveIn = (text: string | undefined, now: number): Tally => {
  const stored: Tally = text?.startsWith(countPrefix) ? JSON.parse(text.slice(countPrefix.length)) : {}
  const live = Object.entries(stored).map(
    ([name, times]) => [name, times.filter((time) => Math.abs(time) > now)] as const
  )
  return Object.fromEntries(live.filter(([, times]) => times.length > 0))
}

const recordOf = (tally: Tally, now: number): NewRecord => {
  const expiresAt = endsOf(Object.values(tally).flat()).reduce((latest, time) => Math.max(latest, time), now + 1000)
  return {
    text: countPrefix + JSON.stringify(tally),
    expiresAt,
    ttl: expiresAt - now,
    userId: undefined,
    session: empty
  }
}

/** Keeps counts with a store's driver. They do not depend on the secret, so a rotation renews nobody's attempts. */
export const countsIn = ({ now, settings }: Store, driver: SafeDriver): Counts => {
  // Of this process's writes to one record only one can win, so the others do not trouble the store. A write that has
  // taken a second is not waited for, since it may never end.
  const writingSince = new Map<string, number>()
  const unlessBusy = (id: string, write: Effect.Effect<boolean, SessionError>): Effect.Effect<boolean, SessionError> =>
    Effect.suspend(() => {
      if (performance.now() - (writingSince.get(id) ?? -Infinity) < 1000) return Effect.succeed(false)
      writingSince.set(id, performance.now())
      return Effect.ensuring(
        write,
        Effect.sync(() => writingSince.delete(id))
      )
    })

  const decide = <A>(counter: Counter, decision: Decision<A>): Effect.Effect<A, SessionError> =>
    Effect.gen(function* () {
      const hash = digest(counter.id)
      const position = parseInt(hash.slice(0, 4), 16) % recordsOfAKind
      // No key has a dot in it, so no cookie leads to this id.
      const id = digest(`effect-session.count:${settings.namespace ?? ""}:${counter.kind}.${position}`)
      const name = Buffer.from(hash.slice(4, 28), "hex").toString("base64url")
      for (let attempts = 1; attempts <= maxAttempts; attempts++) {
        const found = yield* driver.get(id)
        const tally = liveIn(found?.text, now())
        const [result, times] = decision(tally[name] ?? [], tally)
        if (times === undefined) return result
        const record = recordOf({ ...tally, [name]: times }, now())
        const write = found === undefined ? driver.insert(id, record) : driver.replace(id, found, record)
        if (yield* unlessBusy(id, write)) return result
        yield* backOff(attempts)
      }
      const message = `An attempt could not be counted in ${maxAttempts} tries, so it was not made.`
      return yield* new SessionStoreError({ reason: "Contention", message })
    })

  /** Puts these times in the place of an attempt that is under way. */
  const close = ({ counter, until }: Reservation, ...kept: Array<number>): Effect.Effect<void, SessionError> =>
    decide<void>(counter, (times) =>
      times.includes(-until) ? [undefined, times.toSpliced(times.indexOf(-until), 1, ...kept)] : [undefined]
    )

  return {
    now,
    reserve: (counter) =>
      decide<Reservation>(counter, (times, tally) => {
        const refusal = (until: number): readonly [Reservation] => [{ counter, isGranted: false, until }]
        const failures = times.filter((time) => !isUnderWay(counter, time, now()))
        if (failures.length >= counter.limit) return refusal(Math.min(...endsOf(failures)))
        if (times.length >= counter.limit) return [{ counter, isGranted: false, isProvisional: true, until: now() }]
        const others = Object.values(tally)
        if (times.length === 0 && others.length >= countersInARecord) {
          return refusal(Math.min(...others.map((times) => Math.max(...endsOf(times)))))
        }
        const until = now() + counter.window
        return [{ counter, isGranted: true, until }, [...times, -until]]
      }),
    giveBack: (reservation) => close(reservation),
    keep: (reservation) => close(reservation, reservation.until),
    clear: (counter) => decide<void>(counter, (times) => (times.length > 0 ? [undefined, []] : [undefined])),
    has: (counter) => decide(counter, (times) => [times.length > 0])
  }
}
