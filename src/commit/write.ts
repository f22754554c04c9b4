// The steps of a commit that change the store. Those that start from a record give `undefined` or `false` if it has
// changed or expired, and have then written nothing.
import * as Effect from "#effect/Effect"
import { randomKey } from "../format/key.js"
import { cookieExpiry, expiryOf, withStart } from "../session/expiry.js"
import { withDeadlines } from "../session/lifetimes.js"
import { isLease, names } from "../session/reserved.js"
import { type SessionError, SessionInterrupted, type SessionStoreError } from "../session/SessionError.js"
import type { MoveCause, Stored, Unreadable } from "../session/found.js"
import type { SessionData } from "../session/value.js"
import { contended } from "./contention.js"
import { isLive } from "./load.js"
import { markerFor, nextKey } from "../records/marker.js"
import type { Dated } from "../records/records.js"
import type { Client, StoreParts } from "./parts.js"
import { revokeLogin } from "./revoke.js"

type Attempt = Effect.Effect<Stored | undefined, SessionError>

/** Gives data its times. It counts as saved now, unless `earlier` says otherwise. */
const dated = (store: StoreParts, data: SessionData, earlier?: number): Dated => {
  const { expiry } = store.settings
  const now = store.now()
  const savedAt = earlier ?? now
  const started = withStart(withDeadlines(data, now), expiry, now)
  return { data: started, savedAt, expiresAt: expiryOf(started, expiry, savedAt) }
}

const withCookieRenewed = (data: SessionData): SessionData => {
  if (data[names.cookie] === undefined) return data
  const { [names.cookie]: _, ...rest } = data
  return rest
}

/**
 * A save with no response to carry a cookie, such as a stream's, extends the record alone. Sliding expiry would take
 * that for a renewal and let the cookie lapse in use, so the record notes when the cookie does.
 */
const withCookieUnrenewed = ({ settings }: StoreParts, base: Stored, data: SessionData): SessionData => {
  const slides = settings.expiry.saveEveryRequest || settings.expiry.touchEvery !== undefined
  const lapses = cookieExpiry(base)
  return slides && Number.isFinite(lapses) ? { ...data, [names.cookie]: lapses } : data
}

/** With no marker to follow, the holder of a lease could never give it up under a new key. */
const withoutLeases = (data: SessionData): SessionData =>
  Object.fromEntries(Object.entries(data).filter(([name]) => !isLease(name)))

/** Stores data under a key, unless that is taken. */
export const createAt = (store: StoreParts, key: string, data: SessionData): Attempt =>
  store.records.insert(key, dated(store, withCookieRenewed(data)), undefined)

/** Stores data under a new, random key. */
export const create = (store: StoreParts, data: SessionData): Effect.Effect<Stored, SessionError> =>
  Effect.gen(function* () {
    for (let attempts = 0; attempts < store.settings.limits.attempts; attempts++) {
      const created = yield* createAt(store, randomKey(), withoutLeases(data))
      if (created !== undefined) return created
    }
    return yield* contended(store)
  })

/** Writes over a session's record, and extends it. */
export const update = (store: StoreParts, base: Stored, data: SessionData, client: Client): Attempt => {
  if (!isLive(store, base)) return Effect.succeed(undefined)
  const noted = client.awaitsHeaders() ? withCookieRenewed(data) : withCookieUnrenewed(store, base, data)
  return store.records.replace(base, dated(store, noted))
}

/** Writes over a session's record, and leaves its expiry where it was. */
export const reseal = (store: StoreParts, base: Stored, data: SessionData): Attempt => {
  if (!isLive(store, base)) return Effect.succeed(undefined)
  const next = dated(store, data, base.savedAt)
  // Django's caches do not say when an entry expires.
  const expiresAt = Number.isFinite(base.record.expiresAt) ? base.record.expiresAt : next.expiresAt
  return store.records.replace(base, { ...next, expiresAt })
}

/** Puts a marker in a session's place, or deletes the session where no marker can be kept. */
const leaveMarker = (
  store: StoreParts,
  base: Stored,
  cause: MoveCause,
  nonce: string
): Effect.Effect<boolean, SessionError> => {
  if (!store.records.keepsMarkers) return store.records.removeIfUnchanged(base)
  return store.records.replace(base, markerFor(base, cause, nonce, store.now())).pipe(
    Effect.map((written) => written !== undefined),
    // An application's own serializer, or a very low size limit, may have no room for a marker.
    Effect.catchTag("SessionDataError", () => store.records.removeIfUnchanged(base))
  )
}

/**
 * Moves a session to a new key. The new record comes first, so that a crash never loses both. Replacing the old one is
 * the step that decides, and it loses to any write or logout that came in between.
 */
export const rotate = (store: StoreParts, base: Stored, data: SessionData, cause: MoveCause, client: Client): Attempt =>
  Effect.gen(function* () {
    if (!isLive(store, base)) return undefined
    const nonce = randomKey()
    const key = nextKey(store.settings.secrets[0], base.key, nonce)
    const moved = store.records.keepsMarkers ? data : withoutLeases(data)
    const created = yield* store.records.insert(key, dated(store, withCookieRenewed(moved)), base)
    if (created === undefined) return undefined
    // A client that has gone would never learn the new key, so it keeps the old one.
    const abandoned = client.isGone()
    if (!abandoned && (yield* leaveMarker(store, base, cause, nonce))) return created
    yield* store.records.remove(created.key)
    return abandoned ? yield* new SessionInterrupted({ reason: "Ended" }) : undefined
  })

/** Ends a session. A marker that it leaves leads nowhere, and only tells late requests not to start a new session. */
export const remove = (
  store: StoreParts,
  base: Stored | Unreadable,
  leavesMarker: boolean
): Effect.Effect<boolean, SessionStoreError> => {
  if (!leavesMarker || base._tag !== "Stored") return store.records.removeIfUnchanged(base)
  // The logout matters more than the marker, and a store that is full can still delete.
  return Effect.catch(leaveMarker(store, base, "flush", randomKey()), () => store.records.removeIfUnchanged(base))
}

/** Deletes whatever is under `key`, and ends the login of `last` under any key. It says whether it found either. */
export const purge = (
  store: StoreParts,
  key: string | undefined,
  last: Stored | undefined
): Effect.Effect<boolean, SessionStoreError> =>
  Effect.gen(function* () {
    const { index } = store.records
    const removed = key !== undefined && (yield* store.records.remove(key))
    const revoked = index !== undefined && last !== undefined && (yield* revokeLogin(index, last))
    return removed || revoked
  })
