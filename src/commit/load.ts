// Finds what a key leads to now.
import * as Effect from "#effect/Effect"
import * as SessionMetrics from "../driver/SessionMetrics.js"
import { withFormerKeys } from "../format/formerKeys.js"
import { endOf } from "../session/expiry.js"
import { withoutExpired } from "../session/lifetimes.js"
import type { SessionStoreError } from "../session/SessionError.js"
import type { Found, Moved, Stored } from "../session/found.js"
import { nextKey, wasMissed } from "../records/marker.js"
import { userIdOf } from "../session/reserved.js"
import { unreadable } from "./lostLogins.js"
import type { Client, StoreParts } from "./parts.js"

type Loaded = Effect.Effect<Found | undefined, SessionStoreError>

const nothing: Loaded = Effect.succeed(undefined)

/** Tests whether a record has yet to expire. */
export const isLive = ({ now, settings }: StoreParts, found: Found, time: number = now()): boolean =>
  (found._tag === "Stored" ? endOf(found, settings.expiry) : found.record.expiresAt) > time

/** A session as a request is to see it, and to save it again. */
const asOf = ({ settings }: StoreParts, found: Stored, now: number): Stored => {
  const data = withoutExpired(found.stale ? withFormerKeys(found.data, settings.secrets) : found.data, now)
  return data === found.data ? found : { ...found, data }
}

/** Gives what is live under a key, which may be any text that a client sent. */
export const load = (store: StoreParts, key: string): Loaded => {
  if (!store.records.accepts(key)) return nothing
  const lookUp = Effect.suspend(() => {
    store.meter(SessionMetrics.loads, 1)
    return store.records.get(key)
  })
  return Effect.flatMap(lookUp, (found): Loaded => {
    if (found === undefined) return nothing
    const now = store.now()
    const live = isLive(store, found, now) ? found : undefined
    if (found._tag === "Unreadable") return Effect.as(store.reportLoss(unreadable(found.problem)), live)
    if (found._tag === "Moved") return Effect.succeed(live)
    if (live !== undefined) return Effect.succeed(asOf(store, found, now))
    const userId = userIdOf(found.data)
    return userId === undefined ? nothing : Effect.as(store.reportLoss({ reason: "Expired", userId }), undefined)
  })
}

/** Gives what a client's key leads to. A marker is only for the requests that were on their way when it was left. */
const loadFor = (store: StoreParts, key: string, client: Client): Loaded =>
  Effect.flatMap(load(store, key), (found) => {
    // After a move the client needs a new cookie, which a save that changes nothing else gives it safely.
    const needsCookie = found?._tag === "Stored" && (found.key !== key || client.isInOldCookie(key))
    if (needsCookie) return Effect.succeed({ ...found, stale: true })
    if (found?._tag !== "Moved" || !wasMissed(found, client.began)) return Effect.succeed(found)
    return found.cause === "flush" ? nothing : Effect.as(store.reportLoss({ reason: "KeyMissed" }), undefined)
  })

/** Gives the first session that a client's keys lead to. Failing that, it gives the first marker or unreadable record. */
export const loadFirst = (store: StoreParts, keys: ReadonlyArray<string>, client: Client): Loaded => {
  if (keys.length <= 1) return keys[0] === undefined ? nothing : loadFor(store, keys[0], client)
  return Effect.gen(function* () {
    let best: Found | undefined
    for (const key of keys) {
      if (best !== undefined && key === client.guestKey()) break
      const found = yield* loadFor(store, key, client)
      if (found?._tag !== "Stored") best ??= found
      else if (store.records.inCookies === undefined) return found
      // Where the cookie is the session, an older copy never stops opening, so the one that was saved last counts.
      else if (best?._tag !== "Stored" || (found.savedAt ?? 0) > (best.savedAt ?? 0)) best = found
    }
    return best
  })
}

/** Gives what is live under the key that a marker points to. Whoever moved it may have had any of the secrets. */
export const follow = (store: StoreParts, marker: Pick<Moved, "key" | "nonce">): Loaded =>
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
