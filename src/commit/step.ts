// What a save does next, given what its key leads to now. This is pure; commit.ts carries the steps out.
import { userIdOf } from "../session/reserved.js"
import { SessionInterrupted } from "../session/SessionError.js"
import { dataOf, isOutdated, type Session, stateOf } from "../session/state.js"
import type { Found, MoveCause, Moved, Stored } from "../session/found.js"
import { type Login, replay } from "../session/transition.js"
import type { SessionData } from "../session/value.js"
import { continuing } from "../records/handle.js"

/** One step of a save. */
export type Step =
  | { readonly _tag: "Update"; readonly base: Stored; readonly data: SessionData }
  | { readonly _tag: "Rotate"; readonly base: Stored; readonly data: SessionData; readonly cause: MoveCause }
  | { readonly _tag: "Create"; readonly data: SessionData }
  /** Ends the old session wherever it is now, and then creates one. */
  | { readonly _tag: "Restart"; readonly data: SessionData }
  | { readonly _tag: "Follow"; readonly marker: Moved }
  | { readonly _tag: "Refuse"; readonly error: SessionInterrupted }
  /** The session has gone, and this save had nothing of the application's to lose. */
  | { readonly _tag: "Stop" }

/** The login that a session is about to store, if any. */
export const loginOf = (session: Session): Login | undefined => {
  const { history } = stateOf(session)
  return history.has("Login") ? history.transitions.findLast((transition) => transition._tag === "Login") : undefined
}

/** Tests whether a key still leads to the session that was loaded, and for the same user. */
export const isSameSession = (base: Found | undefined, found: Found | undefined): found is Stored =>
  base?._tag === "Stored" && found?._tag === "Stored" && userIdOf(base.data) === userIdOf(found.data)

const refusalToRetry = (): SessionInterrupted => new SessionInterrupted({ reason: "Ended", retryable: true })

/** The error for a write to a session whose key now leads to something else. */
export const refusalFor = (found: Found | undefined): SessionInterrupted =>
  found?._tag === "Moved" ? refusalToRetry() : new SessionInterrupted({ reason: "Ended" })

/** The session's transitions, applied to what is stored now. */
const onTopOf = (session: Session, found: Stored): SessionData => {
  const { base, history } = stateOf(session)
  return found === base ? history.data : replay(found.data, history.transitions)
}

/** The session's transitions alone, with nothing that was loaded. */
const alone = (session: Session): SessionData => replay({}, stateOf(session).history.transitions)

const rotation = (base: Stored, data: SessionData, cause: MoveCause): Step => ({
  _tag: "Rotate",
  base,
  data: continuing(base, data),
  cause
})

const writeStep = (session: Session, found: Found | undefined): Step => {
  const { base, history } = stateOf(session)
  if (base === undefined || base._tag === "Unreadable") return { _tag: "Create", data: history.data }
  // What a request wrote for one user must not land in a session that has been cleared for the next.
  if (found?._tag === "Stored" && (isSameSession(base, found) || history.has("Clear"))) {
    const data = onTopOf(session, found)
    return session.status === "Rotating" ? rotation(found, data, "cycle") : { _tag: "Update", base: found, data }
  }
  return history.has("Write", "Append", "Clear", "Mark")
    ? { _tag: "Refuse", error: refusalFor(found) }
    : { _tag: "Stop" }
}

const flushStep = (session: Session, found: Found | undefined): Step => {
  if (found?._tag === "Stored") return rotation(found, dataOf(session), "flush")
  // Another request has dealt with the outdated session first, and may have given the browser a newer cookie.
  if (isOutdated(session)) return { _tag: "Refuse", error: refusalToRetry() }
  return found?._tag === "Moved" ? { _tag: "Follow", marker: found } : { _tag: "Restart", data: dataOf(session) }
}

/** A login whose own key has not moved. It stands on its credentials, so it succeeds even if the session has ended. */
const loginStep = (session: Session, found: Exclude<Found, Moved> | undefined): Step => {
  const { base } = stateOf(session)
  const flushed = session.status === "Flushed"
  if (found?._tag === "Stored") return rotation(found, flushed ? dataOf(session) : onTopOf(session, found), "login")
  if (flushed) return { _tag: "Restart", data: dataOf(session) }
  // An anonymous visitor's data is kept, for a form sent twice where there are no markers. An ended login's is not.
  const anonymous = base?._tag === "Stored" && userIdOf(base.data) === undefined
  return { _tag: "Create", data: anonymous ? dataOf(session) : alone(session) }
}

/**
 * A login that has followed markers to a session under a newer key. Its own key may have been planted, so it gets that
 * session's data only if its credentials are those of the session's user.
 */
const lateLoginStep = (session: Session, login: Login, found: Stored, moves: ReadonlyArray<MoveCause>): Step => {
  const own = login.owns(found.data)
  // The form was sent twice. Both responses carry the first login's key, so the order of their arrival does not matter.
  if (own && moves.includes("login")) {
    return { _tag: "Update", base: found, data: continuing(found, onTopOf(session, found)) }
  }
  // Someone else logged in, or the session was ended. What followed is none of this request's business.
  if (moves.some((cause) => cause !== "cycle")) return { _tag: "Create", data: alone(session) }
  const flushed = session.status === "Flushed"
  if (own && (!flushed || isOutdated(session))) return rotation(found, onTopOf(session, found), "login")
  if (flushed || userIdOf(found.data) !== undefined) return rotation(found, alone(session), "login")
  // No credentials can prove a right to an anonymous session's data, and to go on without the data would lose it.
  return { _tag: "Refuse", error: refusalToRetry() }
}

/** Decides the next step of a save. `moves` are the causes of the markers that it has followed to `found`. */
export const nextStep = (session: Session, found: Found | undefined, moves: ReadonlyArray<MoveCause>): Step => {
  const login = loginOf(session)
  if (login === undefined) return session.status === "Flushed" ? flushStep(session, found) : writeStep(session, found)
  if (found?._tag === "Moved") return { _tag: "Follow", marker: found }
  if (moves.length === 0) return loginStep(session, found)
  return found?._tag === "Stored"
    ? lateLoginStep(session, login, found, moves)
    : { _tag: "Create", data: alone(session) }
}
