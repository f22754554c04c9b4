// Finds what a key leads to now.
import * as Effect from "#effect/Effect"
import * as SessionMetrics from "../driver/SessionMetrics.js"
import { endOf } from "../session/expiry.js"
import { withoutExpired } from "../session/lifetimes.js"
import type { SessionStoreError } from "../session/SessionError.js"
import type { Found, Moved } from "../session/found.js"
import { nextKey, wasMissed } from "../records/marker.js"
import type { StoreParts } from "./parts.js"

type Loaded = Effect.Effect<Found | undefined, SessionStoreError>

/** Tests whether a record has yet to expire. */
export const isLive = ({ now, settings }: StoreParts, found: Found, time: number = now()): boolean =>
  (found._tag === "Stored" ? endOf(found, settings.expiry) : found.record.expiresAt) > time

/** Gives what is live under a key, which may be any text that a client sent. */
export const load = (store: StoreParts, key: string): Loaded => {
  if (!store.records.accepts(key)) return Effect.succeed(undefined)
  const lookUp = Effect.suspend(() => {
    store.meter(SessionMetrics.loads, 1)
    return store.records.get(key)
  })
  return Effect.map(lookUp, (found) => {
    const now = store.now()
    if (found === undefined || !isLive(store, found, now)) return undefined
    if (found._tag !== "Stored") return found
    const data = withoutExpired(found.data, now)
    return data === found.data ? found : { ...found, data }
  })
}

/**
 * Gives the first session that a client's keys lead to, for a request that began at `began`. Failing that, it gives the
 * first marker or unreadable record.
 */
export const loadFirst = (store: StoreParts, keys: ReadonlyArray<string>, began: number, position = 0): Loaded => {
  const key = keys[position]
  if (key === undefined) return Effect.succeed(undefined)
  return Effect.flatMap(load(store, key), (found) => {
    if (found?._tag === "Stored") return Effect.succeed(found)
    const usable = found?._tag === "Moved" && wasMissed(found, began) ? undefined : found
    const later = loadFirst(store, keys, began, position + 1)
    return Effect.map(later, (other) => (other?._tag === "Stored" ? other : (usable ?? other)))
  })
}

/** Gives what is live under the key that a marker points to. Whoever moved it may have had any of the secrets. */
export const follow = (store: StoreParts, marker: Moved): Loaded =>
  Effect.gen(function* () {
    for (const secret of store.settings.secrets) {
      const found = yield* load(store, nextKey(secret, marker.key, marker.nonce))
      if (found !== undefined) return found
    }
    return undefined
  })

/** Follows markers until something else is found. */
export const followAll = (store: StoreParts, found: Found | undefined): Loaded =>
  found?._tag === "Moved"
    ? Effect.flatMap(follow(store, found), (next) => followAll(store, next))
    : Effect.succeed(found)
