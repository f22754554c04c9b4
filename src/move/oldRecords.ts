// The store that a site is leaving, as a move needs it: one in which any session can be ended, even if it is a cookie.
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import type { StoreParts } from "../commit/parts.js"
import { isEncrypted } from "../format/encryption.js"
import { isMarker, markerFor, nextKey, wasMissed } from "../records/marker.js"
import type { Index, Records } from "../records/records.js"
import { endOf, expiryOf } from "../session/expiry.js"
import type { Found, Place, Stored } from "../session/found.js"
import { badData } from "../session/refusals.js"
import { userIdOf } from "../session/reserved.js"
import { type SessionError, SessionStoreError } from "../session/SessionError.js"

/** The old store's records. Each one that they give is marked `inOldStore`. */
export interface OldRecords extends Records {
  /** The key under which the new store has, or would have, the session of a key that only the old store accepts. */
  readonly keyAfter: (key: string) => Effect.Effect<string | undefined, SessionStoreError>
}

/** Tests for an old session that has yet to end. Its record says so, because `withEnd` has put the true end there. */
export const isLiveSession = ({ now }: StoreParts, found: Found | undefined): found is Stored =>
  found?._tag === "Stored" && found.record.expiresAt > now()

const marked = <A extends Place>(found: A): A => ({ ...found, inOldStore: true })

const markedIndex = (index: Index): Index => ({ ...index, list: (userId) => Stream.map(index.list(userId), marked) })

/** Gives a session the end that the old store's own settings give it, since the move's may differ. */
const withEnd = ({ now, settings }: StoreParts, found: Found): Found => {
  if (found._tag !== "Stored") return found
  const end = endOf(found, settings.expiry)
  // Django's caches do not say when an entry expires, so it counts as saved just now.
  const expiresAt = Number.isFinite(end) ? end : expiryOf(found.data, settings.expiry, now())
  return { ...found, record: { text: found.record.text, expiresAt } }
}

const onServer = (from: StoreParts): OldRecords => {
  const { records } = from
  return {
    ...records,
    get: (key) =>
      records.accepts(key)
        ? Effect.map(records.get(key), (found) => found && marked(withEnd(from, found)))
        : Effect.succeed(undefined),
    insert: (key, next, base) => Effect.map(records.insert(key, next, base), (stored) => stored && marked(stored)),
    replace: (base, next) =>
      isMarker(next.data) && !records.keepsMarkers
        ? Effect.fail(badData("Invalid", [], "is a marker, which the old store cannot keep."))
        : Effect.map(records.replace(base, next), (stored) => stored && marked(stored)),
    index: records.index && markedIndex(records.index),
    keyAfter: () => Effect.succeed(undefined)
  }
}

const asOutage = (error: SessionError): SessionStoreError =>
  error._tag === "SessionStoreError"
    ? error
    : new SessionStoreError({ reason: "Unavailable", message: `An old cookie could not be ended. ${error.message}` })

/**
 * A cookie cannot be deleted, so it is ended by a receipt: a marker in the new store, which lasts as long as the cookie
 * would have. Its key is derived with the secret, or the cookie's holder could log the receipt out.
 */
const inCookies = (from: StoreParts, to: StoreParts): OldRecords => {
  const cookies = onServer(from)
  const [secret] = from.settings.secrets
  const receiptKey = (text: string): string => nextKey(secret, text, "receipt")
  const receiptFor = (text: string): Effect.Effect<Found | undefined, SessionStoreError> =>
    to.records.get(receiptKey(text))

  const remove = (text: string): Effect.Effect<boolean, SessionStoreError> =>
    Effect.gen(function* () {
      const cookie = yield* cookies.get(text)
      if (!isLiveSession(to, cookie)) return false
      const receipt = {
        ...markerFor({ ...cookie, data: {} }, "flush", "", to.now()),
        expiresAt: cookie.record.expiresAt
      }
      return (yield* Effect.mapError(to.records.insert(receiptKey(text), receipt, undefined), asOutage)) !== undefined
    })

  return {
    ...cookies,
    get: (text) =>
      Effect.gen(function* () {
        const found = yield* cookies.get(text)
        return isLiveSession(to, found) && (yield* receiptFor(text)) !== undefined ? undefined : found
      }),
    replace: (base, next) =>
      Effect.flatMap(receiptFor(base.key), (receipt) =>
        receipt === undefined ? cookies.replace(base, next) : Effect.succeed(undefined)
      ),
    removeIfUnchanged: ({ key }) => remove(key),
    remove,
    keyAfter: (text) =>
      Effect.gen(function* () {
        const cookie = yield* cookies.get(text)
        if (!isLiveSession(to, cookie)) return undefined
        // Two visitors who saved the same data in the same second have the same signed cookie. So unless it holds a
        // login, it leads to the new session only for the requests that were on their way when that was made.
        const mayHaveTwin = !isEncrypted(text) && userIdOf(cookie.data) === undefined
        const receipt = mayHaveTwin ? yield* receiptFor(text) : undefined
        return receipt?._tag === "Moved" && wasMissed(receipt, to.now()) ? undefined : nextKey(secret, text, "carried")
      })
  }
}

/** Gives the records of `from`, for a move to `to`. */
export const oldRecords = (from: StoreParts, to: StoreParts): OldRecords =>
  from.records.inCookies === undefined ? onServer(from) : inCookies(from, to)
