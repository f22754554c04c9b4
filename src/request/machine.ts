// The life of one request's session, as a pure state machine. request.ts runs the loads and commits, and reports each
// to `next` as an event.
//
//   Untouched ──► Loading ──► Open ──► Sent ──► Over
//                    └──► Unavailable
import { type SessionError, SessionInterrupted, type SessionStoreError } from "../session/SessionError.js"
import { empty, fromFound, type Session, stateOf, withoutChanges } from "../session/state.js"
import { type Found, isSameSession, type Stored } from "../session/found.js"
import type { CommitResult } from "../commit/parts.js"

/** The last thing that the request did to its record. */
export interface Report {
  /** The session as it was saved, or nothing if it was ended. */
  readonly stored: Stored | undefined
  /** Whether the store said so after the handler had finished. An earlier answer may be out of date by the response. */
  readonly current: boolean
  /** Whether the application has asked for a new key or for an end, which must reach the browser whatever key it has. */
  readonly startsOver: boolean
}

/** The session is loaded, and changes to it wait for the response. */
export interface Open {
  readonly _tag: "Open"
  readonly session: Session
  readonly report: Report | undefined
  /** Why the last `save` failed, until the session is changed again. */
  readonly failure: SessionError | undefined
}

/** Where a request's session stands. */
export type State =
  | { readonly _tag: "Untouched" }
  /** Somebody has asked for the session, and may have given up since. */
  | { readonly _tag: "Loading" }
  /** The load failed, and the request is spared a second wait for the store. */
  | { readonly _tag: "Unavailable"; readonly error: SessionStoreError }
  | Open
  /** The headers have gone, as on a stream or a socket, so each change is committed as it is made. */
  | { readonly _tag: "Sent"; readonly session: Session | undefined; readonly loadedAt: number }
  /** The headers have gone, and the session has since been ended by someone else. */
  | { readonly _tag: "Over" }

/** What can happen to a request's session. */
export type Event =
  | { readonly _tag: "Asked" }
  | { readonly _tag: "Loaded"; readonly found: Found | undefined; readonly at: number }
  | { readonly _tag: "LoadFailed"; readonly error: SessionStoreError }
  | { readonly _tag: "Changed"; readonly session: Session }
  /** `session` was committed; `isLast` says that the handler had finished. */
  | { readonly _tag: "Committed"; readonly session: Session; readonly result: CommitResult; readonly isLast: boolean }
  | { readonly _tag: "SaveFailed"; readonly error: SessionError }
  /** The key of an earlier commit was looked up again, just before the response. */
  | { readonly _tag: "Confirmed"; readonly found: Found | undefined }
  /** Another handler is about to run: the same one after a failure, or the next RPC call of a batch. */
  | { readonly _tag: "Restarted" }
  /** The headers went. Nothing that the request has loaded is older than `began`. */
  | { readonly _tag: "Responded"; readonly began: number }

/** Where a request starts. */
export const untouched: State = { _tag: "Untouched" }

const loading: State = { _tag: "Loading" }

const afterCommit = (session: Session, result: CommitResult): Session => {
  if (result._tag === "Saved") return fromFound(result.stored)
  if (result._tag === "Ended") return empty
  // A flush that missed stays as it is, so that what is written after it still meets the key's marker.
  return session.status === "Flushed" ? session : withoutChanges(session)
}

const isLimitedLogin = (session: Session): boolean => {
  const { history } = stateOf(session)
  return history.has("Login") && history.transitions.some((one) => one._tag === "Login" && one.isLimited)
}

const whileOpen = (state: Open, event: Event): State => {
  switch (event._tag) {
    case "Changed":
      return { _tag: "Open", session: event.session, report: state.report, failure: undefined }
    case "Committed": {
      const { isLast, result } = event
      const stored = result._tag === "Saved" ? result.stored : undefined
      const current = isLast && !(stored !== undefined && isLimitedLogin(event.session))
      const { status } = event.session
      const startsOver = state.report?.startsOver === true || status === "Rotating" || status === "Flushed"
      const report = result._tag === "Missed" ? state.report : { stored, current, startsOver }
      return { _tag: "Open", session: afterCommit(event.session, result), report, failure: undefined }
    }
    case "SaveFailed":
      // The changes may have been applied, so the response must not commit them again.
      return { ...state, session: withoutChanges(state.session), failure: event.error }
    case "Confirmed": {
      if (event.found?._tag !== "Stored") return { ...state, report: undefined }
      // Another request may have changed the expiry since, but Django's caches do not say what theirs is.
      const stored = Number.isFinite(event.found.record.expiresAt) ? event.found : (state.report?.stored ?? event.found)
      return { ...state, report: state.report && { ...state.report, stored, current: true } }
    }
    case "Restarted": {
      const report = state.report && { ...state.report, current: false }
      return { _tag: "Open", session: withoutChanges(state.session), report, failure: undefined }
    }
    case "Responded": {
      // What was not saved must not ride along with a later write.
      const session = state.session.status === "Flushed" ? empty : withoutChanges(state.session)
      return { _tag: "Sent", session, loadedAt: event.began }
    }
    default:
      return state
  }
}

const afterHeaders = (state: Extract<State, { _tag: "Sent" }>, event: Event): State => {
  switch (event._tag) {
    case "Loaded": {
      const base = state.session && stateOf(state.session).base
      const ended = base?._tag === "Stored" && event.found?._tag !== "Moved" && !isSameSession(base, event.found)
      return ended ? { _tag: "Over" } : { _tag: "Sent", session: fromFound(event.found), loadedAt: event.at }
    }
    case "Changed":
      return { ...state, session: event.session }
    case "Committed":
      return { ...state, session: afterCommit(event.session, event.result) }
    default:
      return state
  }
}

const beforeLoad = (state: State, event: Event): State => {
  switch (event._tag) {
    case "Asked":
      return loading
    case "Restarted":
      return state._tag === "Unavailable" ? loading : state
    case "Loaded":
      return { _tag: "Open", session: fromFound(event.found), report: undefined, failure: undefined }
    case "LoadFailed":
      return { _tag: "Unavailable", error: event.error }
    case "Responded":
      return { _tag: "Sent", session: undefined, loadedAt: event.began }
    default:
      return state
  }
}

/** The state after an event. */
export const next = (state: State, event: Event): State => {
  if (state._tag === "Open") return whileOpen(state, event)
  if (state._tag === "Sent") return afterHeaders(state, event)
  return state._tag === "Over" ? state : beforeLoad(state, event)
}

/** How long, in milliseconds, a stream or a socket goes on trusting the session and the user that it last loaded. */
export const trustedFor = 5000

/** The session that a state holds, however old. */
export const heldBy = (state: State): Session | undefined => {
  if (state._tag === "Over") return empty
  return state._tag === "Open" || state._tag === "Sent" ? state.session : undefined
}

/** The session, unless it has to be loaded first. */
export const sessionIn = (state: State, now: () => number): Session | undefined =>
  state._tag === "Sent" && now() - state.loadedAt >= trustedFor ? undefined : heldBy(state)

/** The keys to look up. A stream goes on with the key that its response gave, which may not be one the client sent. */
export const keysToLoad = (state: State, presented: () => ReadonlyArray<string>): ReadonlyArray<string> => {
  const session = heldBy(state)
  if (session === undefined) return presented()
  const { base, status } = stateOf(session)
  return base === undefined || status === "Flushed" ? [] : [base.key]
}

/** What a response tells the client: nothing, the key of this session, or to drop its key. */
export type Notice = Stored | "Removal" | undefined

/**
 * Decides what the response tells a client that sent `keys`.
 *
 * While a request is running, another may give the browser a newer key, which this response must neither replace nor
 * remove. So it sets or removes the cookie only if its report is current, or if it has a new key, which the client can
 * get no other way.
 */
export const noticeFor = (state: State, keys: () => ReadonlyArray<string>, inCookies: boolean): Notice => {
  const report = state._tag === "Open" ? state.report : undefined
  if (report === undefined) return undefined
  // Where the cookie is the session, telling the client is what saves it.
  const current = report.current || inCookies
  if (report.stored === undefined) return current && keys().length > 0 ? "Removal" : undefined
  return current || !keys().includes(report.stored.key) ? report.stored : undefined
}

/** The key of an earlier commit, which must be looked up again before the response may send it. */
export const unconfirmedKey = (state: State, inCookies: boolean): string | undefined =>
  state._tag === "Open" && !state.report?.current && !inCookies ? state.report?.stored?.key : undefined

/** The error for a change that needs a new cookie after the headers have gone. */
export const tooLate = (state: State): SessionInterrupted =>
  new SessionInterrupted({ reason: state._tag === "Over" ? "Ended" : "HeadersSent" })
