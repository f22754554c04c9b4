import * as DateTime from "#effect/DateTime"
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import type { SessionStoreError } from "../session/SessionError.js"
import { loginTimeOf, names, startedOf } from "../session/reserved.js"
import { fromData, type Session } from "../session/state.js"
import { isPlain } from "../session/value.js"
import type { Index, Listed } from "./records.js"
import { handleOf, revoke as revokeSelected } from "./revoke.js"
import { Users, type UserSessions } from "./service.js"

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
  /** The session's data, without its key. */
  readonly session: Session
}

type Result<A> = Effect.Effect<A, SessionStoreError, UserSessions>

// Every process must agree on this order, or parallel logins could evict each other.
const logins = (index: Index, userId: string): Effect.Effect<Array<Array<Listed>>, SessionStoreError> =>
  Effect.map(Stream.runCollect(index.list(userId)), (found) => {
    const started = (listed: Listed): number => startedOf(listed.data) ?? 0
    const newestFirst = [...found].sort((a, b) => started(b) - started(a) || (handleOf(a) < handleOf(b) ? 1 : -1))
    // A login has two records for a moment while its key rotates.
    const byHandle = new Map<string, Array<Listed>>()
    for (const listed of newestFirst)
      byHandle.set(handleOf(listed), [...(byHandle.get(handleOf(listed)) ?? []), listed])
    return [...byHandle.values()]
  })

const toInfo = (listed: Listed): Info => {
  const [started, device] = [loginTimeOf(listed.data), listed.data[names.device]]
  return {
    handle: handleOf(listed),
    createdAt: started === undefined ? undefined : DateTime.makeUnsafe(started),
    lastActiveAt: DateTime.makeUnsafe(listed.savedAt ?? 0),
    expiresAt: DateTime.makeUnsafe(listed.record.expiresAt),
    device: isPlain(device) ? (device as Info["device"]) : {},
    session: fromData(listed.data)
  }
}

const revokeWhere = (userId: string | undefined, matches: (listed: Listed) => boolean): Result<number> =>
  Effect.flatMap(Users, (index) => revokeSelected(index, Stream.filter(index.list(userId), matches)))

/** Lists a user's live sessions, newest login first. */
export const list = (userId: string): Result<ReadonlyArray<Info>> =>
  Effect.map(
    Effect.flatMap(Users, (index) => logins(index, String(userId))),
    (all) => all.flatMap((records) => records.slice(0, 1).map(toInfo))
  )

/** Ends one of a user's sessions, and says whether there was one. */
export const revoke = (userId: string, handle: string): Result<boolean> =>
  Effect.map(
    revokeWhere(String(userId), (listed) => handleOf(listed) === handle),
    (ended) => ended > 0
  )

/** Ends a user's sessions, but for the handle in `except`, and counts them. */
export const revokeAll = (userId: string, options?: { readonly except?: string | undefined }): Result<number> =>
  revokeWhere(String(userId), (listed) => handleOf(listed) !== options?.except)

/** Ends all of a user's sessions but the newest `count`, and counts those it ended. */
export const keepNewest = (userId: string, count: number): Result<number> =>
  Effect.flatMap(Users, (index) =>
    revokeSelected(
      index,
      Stream.fromIterableEffect(Effect.map(logins(index, String(userId)), (all) => all.slice(count).flat()))
    )
  )

/** Ends every session of this store's namespace, anonymous ones too, and counts them. */
export const revokeEveryone: Result<number> = revokeWhere(undefined, () => true)
