// What a commit is for. It is worked out here, once, from the session. table.ts says what each intent then does.
import { type Policy, touchIsDue } from "../session/expiry.js"
import type { Stored } from "../session/found.js"
import { startedOf } from "../session/reserved.js"
import { type Flush, hasData, type Session, stateOf } from "../session/state.js"
import type { CycleKey, Login, Transition, Write } from "../session/transition.js"
import type { SessionData } from "../session/value.js"

/** What each kind of intent needs to know, besides the session. */
interface Details {
  /** Extends a session that was only read. Like `Reseal`, this is housekeeping, which it is no error to miss. */
  Touch: { readonly isDue: (stored: Stored) => boolean }
  /** Writes a session again as it is, as under a new secret, and leaves its expiry alone. */
  Reseal: unknown
  /** Stores the first data of a visitor who has no session that we can read. */
  Create: unknown
  /** Saves changes under the same key. */
  Write: unknown
  /** Does what `Write` does and then `writes`, but only if the data in between passes the test. */
  Swap: {
    readonly onlyIf: (data: SessionData) => boolean
    readonly writes: ReadonlyArray<Write>
    /** Whether the session's expiry stays where it is. */
    readonly isPassive: boolean
  }
  /** Saves changes under a new key, or under the one that a repeat of its request has made, if it `joins` that. */
  Rotate: { readonly joins: CycleKey["joins"] }
  /** Ends a session. It leaves a marker if what was written after the flush may yet be saved as a new session. */
  End: { readonly flush: Flush; readonly leavesMarker: boolean }
  /** Ends a session, and saves what it keeps and what was written after that as a new one. */
  StartAfresh: { readonly flush: Flush }
  /** Saves a login under a new key. It has a flush if the data from before the login was dropped. */
  LogIn: { readonly flush: Flush | undefined; readonly login: Login }
}

/** The kinds of intent. */
export type Kind = keyof Details

/** What a commit is to do with a session. */
export type Intent<K extends Kind = Kind> = {
  [P in K]: { readonly _tag: P; readonly session: Session } & Details[P]
}[K]

/** The intent that carries out a session's flush and none of its other changes, if it has been flushed. */
export const intentToEnd = (session: Session): Intent<"End"> | undefined => {
  const { flush } = stateOf(session)
  return flush === undefined ? undefined : { _tag: "End", session, flush, leavesMarker: hasData(session) }
}

const isNew = (session: Session): boolean => {
  const { base } = stateOf(session)
  return base === undefined || base._tag === "Unreadable"
}

/** The login that a session is about to commit, if there is one. */
export const loginOf = (session: Session): Login | undefined => {
  const { history } = stateOf(session)
  return history.has("Login") ? history.transitions.findLast((transition) => transition._tag === "Login") : undefined
}

/** The intent that stores a session as it stands, whether or not it has changed. */
export const intentToSave = (session: Session): Intent => {
  const { flush, history, status } = stateOf(session)
  if (flush !== undefined && !hasData(session) && !history.has("Keep")) {
    return { _tag: "End", session, flush, leavesMarker: false }
  }
  const login = loginOf(session)
  if (login !== undefined) return { _tag: "LogIn", session, flush, login }
  if (flush !== undefined) return { _tag: "StartAfresh", session, flush }
  if (isNew(session)) return { _tag: "Create", session }
  if (status !== "Rotating") return { _tag: "Write", session }
  const [joins] = history.transitions.flatMap(
    (transition) => (transition._tag === "CycleKey" && transition.joins) || []
  )
  return { _tag: "Rotate", session, joins }
}

/** The intent that extends a session by sliding expiry. */
export const intentToTouch = (session: Session, policy: Policy, now: number): Intent => ({
  _tag: "Touch",
  session,
  isDue: (stored) => touchIsDue(stored, policy, now)
})

/** What a request that succeeded must commit, if anything. A `passive` one does not extend its session by reading it. */
export const intentOf = (session: Session, policy: Policy, now: number, passive: boolean): Intent | undefined => {
  const { base, flush, history, status } = stateOf(session)
  if (flush !== undefined) return intentToSave(session)
  if (isNew(session)) return hasData(session) ? intentToSave(session) : undefined
  if (status === "Modified" || status === "Rotating") return intentToSave(session)
  if (base?._tag !== "Stored") return undefined
  if (!passive && touchIsDue(base, policy, now)) return intentToTouch(session, policy, now)
  const unstarted = policy.absoluteAge !== undefined && startedOf(base.data) === undefined
  return base.stale || unstarted || history.has("Upkeep") ? { _tag: "Reseal", session } : undefined
}

/** The transitions that an intent stores. */
export const transitionsOf = (intent: Intent): ReadonlyArray<Transition> => {
  const { transitions } = stateOf(intent.session).history
  return intent._tag === "Swap" ? [...transitions, ...intent.writes] : transitions
}

/** Tests for an intent that the application did not ask for, and whose failure must not cost it its response. */
export const isHousekeeping = ({ _tag }: Intent): boolean => _tag === "Touch" || _tag === "Reseal"

/** The part of an intent that the client need not hear of, and so can be carried out after the response's headers. */
export const partWithoutCookie = (intent: Intent, inCookies: boolean): Intent | undefined => {
  // An outdated cookie cannot be removed now, but this connection can stop trusting it, as every later request will.
  if (inCookies) return intent._tag === "End" && intent.flush === "Outdated" ? intent : undefined
  const needsNewKey = ["Create", "Rotate", "StartAfresh", "LogIn"].includes(intent._tag)
  return needsNewKey ? intentToEnd(intent.session) : intent
}
