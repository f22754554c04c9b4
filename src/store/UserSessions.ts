/**
 * A user's sessions: list them, as for a page of devices, and end them from anywhere. The engines that can find
 * sessions by user provide the `UserSessions` service that these functions need.
 */
import * as DateTime from "#effect/DateTime"
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import type { SessionStoreError } from "../session/SessionError.js"
import { withoutExpired } from "../session/lifetimes.js"
import { authOf, impersonatorOf, loginTimeOf, names } from "../session/reserved.js"
import { fromData, type Session } from "../session/state.js"
import type { Stored } from "../session/found.js"
import { isPlain } from "../session/value.js"
import { checked, type Parser } from "../settings/reading.js"
import { handleOf, lineageOf } from "../records/handle.js"
import type { Index } from "../records/records.js"
import {
  byLogin,
  evict,
  failIfPartial,
  isUndecodable,
  opens,
  revoke as revokeSelected,
  revokeOwned,
  undecodable
} from "../commit/revoke.js"
import { SessionIndex, type UserSessions } from "./service.js"

export { UserSessions } from "./service.js"

/** One of a user's logins. */
export interface Info {
  /** Names the login for `revoke`, across key rotations. It does not work as a cookie. */
  readonly handle: string
  /** Absent for a login that Django made. */
  readonly createdAt: DateTime.Utc | undefined
  /** The last save or touch, to the second. */
  readonly lastActiveAt: DateTime.Utc
  readonly expiresAt: DateTime.Utc
  /** What the application passed to `login`. */
  readonly device: Readonly<Record<string, string>>
  /** The `name` of the `Auth` that made the login, if it has one. */
  readonly auth?: string | undefined
  /** Who logged in on the user's behalf, if anyone did. */
  readonly impersonator?: string | undefined
  /** The session's data, without its key. */
  readonly session: Session
}

type Result<A> = Effect.Effect<A, SessionStoreError, UserSessions>

const toInfo = (index: Index, stored: Stored): Info => {
  const started = loginTimeOf(stored.data)
  const device = stored.data[names.device]
  return {
    handle: handleOf(stored),
    createdAt: started === undefined ? undefined : DateTime.makeUnsafe(started),
    lastActiveAt: DateTime.makeUnsafe(stored.savedAt ?? 0),
    expiresAt: DateTime.makeUnsafe(index.endOf(stored)),
    device: isPlain(device) ? (device as Info["device"]) : {},
    auth: authOf(stored.data),
    impersonator: impersonatorOf(stored.data),
    session: fromData(withoutExpired(stored.data, index.now()))
  }
}

const hasHandle = (stored: Stored, handle: string | undefined): boolean =>
  typeof handle === "string" && lineageOf(handleOf(stored)) === lineageOf(handle)

/**
 * Lists a user's live sessions, newest login first.
 *
 * @example
 * ```ts
 * import { Effect } from "effect"
 * import { UserSessions } from "effect-session"
 *
 * export const devices = Effect.map(UserSessions.list("42"), (all) => all.map(({ device }) => device["name"]))
 * ```
 */
export const list = (userId: string): Result<ReadonlyArray<Info>> =>
  Effect.gen(function* () {
    const index = yield* SessionIndex
    const found = yield* Stream.runCollect(index.list(String(userId)))
    const missed = found.find(isUndecodable)
    if (missed?._tag === "Unreadable") yield* Effect.logWarning(undecodable(missed))
    return byLogin(found.filter((one) => opens(index, one))).map(([newest]) => toInfo(index, newest))
  })

/** Ends one of a user's sessions, and says whether there was one. */
export const revoke = (userId: string, handle: string): Result<boolean> =>
  Effect.map(
    Effect.flatMap(SessionIndex, (index) => revokeOwned(index, String(userId), (stored) => hasHandle(stored, handle))),
    (ended) => ended > 0
  )

/**
 * Ends a user's sessions, but for the handle in `except`, and counts them. If a session that may be the user's cannot
 * be decoded, it ends the others and then fails.
 */
export const revokeAll = (userId: string, options?: { readonly except?: string | undefined }): Result<number> =>
  Effect.flatMap(SessionIndex, (index) =>
    failIfPartial(
      index,
      revokeOwned(index, String(userId), (stored) => !hasHandle(stored, options?.except))
    )
  )

// An unset variable gives NaN or null, which would otherwise count as zero and end every session.
const keepable: Parser<number> = {
  expected: "a whole number, zero or more",
  parse: (input) => (/^(\d+|Infinity)$/.test(String(input)) ? Number(input) : undefined)
}

/** Ends all of a user's sessions but the newest `count`, and counts those it ended. */
export const keepNewest = (userId: string, count: number): Result<number> =>
  Effect.gen(function* () {
    const kept = yield* Effect.orDie(checked("count", count, keepable))
    const index = yield* SessionIndex
    return yield* failIfPartial(
      index,
      evict(index, String(userId), kept, () => true)
    )
  })

/** Ends every session of this store's namespace, anonymous ones too, and counts them. */
export const revokeEveryone: Result<number> = Effect.flatMap(SessionIndex, (index) => {
  const ours = Stream.filter(index.list(undefined), (found) => found._tag === "Stored" || isUndecodable(found))
  return failIfPartial(index, revokeSelected(index, ours))
})
