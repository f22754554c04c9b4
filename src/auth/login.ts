// What logging in, logging out and a change of password do to a session. All of it is pure.
import type * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import type { Secrets } from "../format/signing.js"
import { deadlineOf } from "../session/lifetimes.js"
import { names, userIdOf } from "../session/reserved.js"
import { dataOf, flushed, outdated, type Session, stateOf, valueOf, withTransitions } from "../session/state.js"
import { replay, type Write, write } from "../session/transition.js"
import { copy } from "../session/copy.js"
import { lookup, same, type SessionData, withoutUndefined } from "../session/value.js"
import { newHandle } from "../records/handle.js"
import { authHash, type PasswordState } from "./authHash.js"

/** What a login stores. */
export interface LoginDetails {
  /** The name of the `Auth`. */
  readonly auth: string | undefined
  readonly userId: string
  readonly backend: string
  readonly password: PasswordState
  readonly now: number
  /** The key that the request came with, if any. */
  readonly presented: string | undefined
  /** Its place among the user's logins, if that is not `now`. */
  readonly order: number | undefined
  readonly device: Readonly<Record<string, string | undefined>> | undefined
  readonly impersonator: string | undefined
  /** The impersonator's own login, if this one replaces it. */
  readonly staffLogin: SessionData | undefined
  /** Tests for data that is already this user's, under their present password. */
  readonly owns: (data: SessionData) => boolean
  /** Whether it is held to `maxSessions`. */
  readonly isLimited: boolean
  /** Runs once the login is stored. */
  readonly afterwards: Effect.Effect<void>
}

const set = (name: string, value: unknown): Write => write(name, Option.fromNullishOr(value))

/** The writes that tie a session to a password. */
export const bindTo = (secrets: Secrets, { borrowed, hash = "" }: PasswordState): ReadonlyArray<Write> => [
  set(names.authHash, authHash(secrets, hash)),
  set(names.borrowed, borrowed || undefined),
  set(names.formerKeys, undefined)
]

/** Logs a session in under a new key; data stays only if it was anonymous or this same user's. */
export const loggedIn = (session: Session, secrets: Secrets, login: LoginDetails): Session => {
  const data = dataOf(session)
  const keepsData = userIdOf(data) === undefined || login.owns(data)
  return withTransitions(keepsData ? session : outdated(session), [
    { _tag: "Login", owns: login.owns, isLimited: login.isLimited, afterwards: login.afterwards },
    set(names.auth, login.auth),
    set(names.userId, login.userId),
    set(names.backend, login.backend),
    ...bindTo(secrets, login.password),
    set(names.started, login.now),
    set(names.impersonator, login.impersonator),
    // A second request for the same impersonation finds no login to replace, and must not undo the first one's.
    ...(login.staffLogin === undefined ? [] : [set(names.staff, login.staffLogin)]),
    set(names.order, login.order),
    set(names.handle, newHandle(login.presented, login.now)),
    set(names.device, copy(withoutUndefined(login.device, [names.device]), [names.device])),
    set(names.csrfToken, undefined)
  ])
}

/** Ends a session, carrying the named values into a new one. */
export const loggedOut = (session: Session, keep: ReadonlyArray<string>): Session => {
  if (keep.length === 0) return flushed(session)
  const pick = (data: SessionData): SessionData =>
    replay(
      {},
      keep.map((name) => ({ ...write(name, lookup(data, name)), expiry: () => deadlineOf(data, name) }))
    )
  const { flush, history } = stateOf(session)
  const data = pick(history.data)
  // Another request may write to these names before the logout is committed, and this one's changes go on top of that.
  const own = history.transitions.filter((one) => ("name" in one ? keep.includes(one.name) : one._tag === "Clear"))
  const from = (stored: SessionData): SessionData => (flush === undefined ? pick(replay(stored, own)) : data)
  return withTransitions(flushed(session), [{ _tag: "Keep", data, from }])
}

/**
 * Writes a session's auth hash again in its current form. It keeps its key, since a new one would race with parallel
 * requests, and it leaves alone a hash that someone else has changed meanwhile.
 */
export const rehashed = (session: Session, secrets: Secrets, password: PasswordState): Session => {
  const unlessChanged = ({ change, name }: Write): Write => {
    const seen = valueOf(session, name)
    return { _tag: "Upkeep", name, change: (stored) => (same(stored, seen) ? change(stored) : stored) }
  }
  return withTransitions(session, bindTo(secrets, password).map(unlessChanged))
}
