// The three ways to write a session: under a new key, over its record, or from its record to a new key. Those that
// start from a record give `undefined` if it has changed or expired, and have then written nothing.
import * as Effect from "#effect/Effect"
import { randomKey } from "../format/key.js"
import { deadline, withStart } from "../session/expiry.js"
import { withDeadlines } from "../session/lifetimes.js"
import { cookieDeadline } from "../session/plan.js"
import { names } from "../session/reserved.js"
import { type SessionError, SessionInterrupted, type SessionStoreError } from "../session/SessionError.js"
import type { MoveCause, Stored } from "../session/found.js"
import type { SessionData } from "../session/value.js"
import { contended, isLive } from "./load.js"
import { markerFor, nextKey } from "../records/marker.js"
import type { Dated } from "../records/records.js"
import type { Client, StoreParts } from "./parts.js"

type Attempt = Effect.Effect<Stored | undefined, SessionError>

/** Gives data its times. It counts as saved now, unless `earlier` says otherwise. */
const dated = (store: StoreParts, data: SessionData, earlier?: number): Dated => {
  const { expiry } = store.settings
  const now = store.now()
  const savedAt = earlier ?? now
  const started = withStart(withDeadlines(data, now), expiry, now)
  return { data: started, savedAt, expiresAt: deadline(started, expiry, savedAt) }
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
  const lapses = cookieDeadline(base)
  return slides && Number.isFinite(lapses) ? { ...data, [names.cookie]: lapses } : data
}

/** Stores data under a new, random key. */
export const create = (store: StoreParts, data: SessionData, attempts = 1): Effect.Effect<Stored, SessionError> =>
  Effect.flatMap(store.records.insert(randomKey(), dated(store, withCookieRenewed(data)), undefined), (created) => {
    if (created !== undefined) return Effect.succeed(created)
    return attempts < store.settings.limits.attempts ? create(store, data, attempts + 1) : Effect.fail(contended(store))
  })

/** Writes over a session's record, and extends it. */
export const update = (store: StoreParts, base: Stored, data: SessionData, client: Client): Attempt => {
  if (!isLive(store, base)) return Effect.succeed(undefined)
  const noted = client.awaitsHeaders() ? withCookieRenewed(data) : withCookieUnrenewed(store, base, data)
  return store.records.replace(base, dated(store, noted))
}

/** Writes over a session's record, and leaves its deadline where it was. */
export const reseal = (store: StoreParts, base: Stored, data: SessionData): Attempt => {
  if (!isLive(store, base)) return Effect.succeed(undefined)
  const next = dated(store, data, base.savedAt)
  // Django's caches do not say when an entry expires.
  const expiresAt = Number.isFinite(base.record.expiresAt) ? base.record.expiresAt : next.expiresAt
  return store.records.replace(base, { ...next, expiresAt })
}

const retire = (store: StoreParts, base: Stored, marker: Dated): Effect.Effect<boolean, SessionError> => {
  if (!store.records.keepsMarkers) return store.records.retire(base)
  return store.records.replace(base, marker).pipe(
    Effect.map((written) => written !== undefined),
    // An application's own serializer, or a very low size limit, may have no room for a marker.
    Effect.catchTag("SessionDataError", () => store.records.retire(base))
  )
}

/** Ends a session but leaves a marker, which leads nowhere, for a flush whose new session may be saved later. */
export const retireForSuccessor = (store: StoreParts, base: Stored): Effect.Effect<boolean, SessionStoreError> =>
  // The flush matters more than the marker, and a store that is full can still delete.
  Effect.catch(retire(store, base, markerFor(base, "flush", randomKey(), store.now())), () =>
    store.records.retire(base)
  )

/**
 * Moves a session to a new key. The new record comes first, so that a crash never loses both. Retiring the old one is
 * the step that decides, and it loses to any write or logout that came in between.
 */
export const rotate = (store: StoreParts, base: Stored, data: SessionData, cause: MoveCause, client: Client): Attempt =>
  Effect.gen(function* () {
    if (!isLive(store, base)) return undefined
    const nonce = randomKey()
    const key = nextKey(store.settings.secrets[0], base.key, nonce)
    const created = yield* store.records.insert(key, dated(store, withCookieRenewed(data)), base)
    if (created === undefined) return undefined
    // A client that has gone would never learn the new key, so it keeps the old one.
    const abandoned = client.isGone()
    if (!abandoned && (yield* retire(store, base, markerFor(base, cause, nonce, store.now())))) return created
    yield* store.records.remove(created.key)
    return abandoned ? yield* new SessionInterrupted({ reason: "Ended" }) : undefined
  })
