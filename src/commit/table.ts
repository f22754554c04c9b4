// The table of what a commit does next, by its intent and by what its key leads to now. It is pure, and commit.ts
// carries its steps out. The rows are in the order of the table in docs/security.md: reads, writes, logouts, logins.
import { continuing } from "../records/handle.js"
import {
  type Found,
  isSameSession,
  type MoveCause,
  type Moved,
  type Stored,
  type Unreadable
} from "../session/found.js"
import { names, userIdOf } from "../session/reserved.js"
import { SessionInterrupted } from "../session/SessionError.js"
import { dataOf, hasData, type Session, stateOf } from "../session/state.js"
import { keepingFrom, replay } from "../session/transition.js"
import type { SessionData } from "../session/value.js"
import type { Intent, Kind } from "./intent.js"

/** One step of a commit. A step with a `base` applies only if that record has not changed. */
export type Step =
  | { readonly _tag: "Create"; readonly data: SessionData }
  | { readonly _tag: "Update" | "Reseal"; readonly base: Stored; readonly data: SessionData }
  | { readonly _tag: "Rotate"; readonly base: Stored; readonly data: SessionData; readonly cause: MoveCause }
  | { readonly _tag: "Delete"; readonly base: Stored | Unreadable; readonly leavesMarker: boolean }
  /** Deletes whatever is under `key`, and ends the login of `last` under any other key that it has moved to. */
  | { readonly _tag: "Purge"; readonly key: string | undefined; readonly last: Stored | undefined }
  /** Ends the old session, wherever it is now, and then creates one. */
  | { readonly _tag: "EndAndCreate"; readonly data: SessionData }
  | { readonly _tag: "Follow"; readonly marker: Moved }
  | { readonly _tag: "Refuse"; readonly error: SessionInterrupted }
  /** There is nothing left to do, and the commit has this result. */
  | { readonly _tag: "Ended" | "Missed" }

/** What a commit has met so far. */
export interface Trail {
  /** The causes of the markers that it has followed. */
  readonly moves: ReadonlyArray<MoveCause>
  /** How many of its steps have found their record changed. */
  readonly conflicts: number
  /** The last session that it saw, before what it has found now. */
  readonly last: Stored | undefined
}

/** What one intent does when its key leads to a session, to the marker of one that has moved, or to neither. */
interface Row<K extends Kind> {
  readonly stored: (intent: Intent<K>, found: Stored, trail: Trail) => Step
  readonly moved: (intent: Intent<K>, marker: Moved, trail: Trail) => Step
  readonly gone: (intent: Intent<K>, found: Unreadable | undefined, trail: Trail) => Step
}

/** The error for a change to a session whose key leads to something else. After a move, the client may send it again. */
export const refusalFor = (found: Found | undefined): SessionInterrupted =>
  new SessionInterrupted(found?._tag === "Moved" ? { reason: "Ended", retryable: true } : { reason: "Ended" })

const miss = (): Step => ({ _tag: "Missed" })

const refuse = (found: Found | undefined): Step => ({ _tag: "Refuse", error: refusalFor(found) })

const askToRetry = (): Step => ({ _tag: "Refuse", error: new SessionInterrupted({ reason: "Ended", retryable: true }) })

const follow = (marker: Moved): Step => ({ _tag: "Follow", marker })

const create = (data: SessionData): Step => ({ _tag: "Create", data })

const update = (base: Stored, data: SessionData): Step => ({ _tag: "Update", base, data })

const rotate = (base: Stored, data: SessionData, cause: MoveCause): Step => ({
  _tag: "Rotate",
  base,
  data: continuing(base, data),
  cause
})

/** The session's transitions, applied to what is stored now. */
const onTopOf = (session: Session, found: Stored): SessionData => {
  const { base, history } = stateOf(session)
  return found === base ? history.data : replay(found.data, history.transitions)
}

/** The session's transitions alone, with nothing that was loaded. */
const alone = (session: Session): SessionData => replay({}, stateOf(session).history.transitions)

/** What a request wrote for one user must not land in a session that has been cleared for the next. */
const appliesTo = (session: Session, found: Stored): boolean => {
  const { base, history } = stateOf(session)
  return isSameSession(base, found) || history.has("Clear")
}

/** Tests for changes of the application's, as opposed to a new key or what a logout keeps. */
const hasWrites = (session: Session): boolean => stateOf(session).history.has("Write", "Append", "Clear", "Mark")

/** Writes that have no session left to go to are refused. */
const refuseWrites = ({ session }: Intent, found: Found | undefined): Step =>
  hasWrites(session) ? refuse(found) : miss()

type Flushing = Intent<"End" | "StartAfresh">

/** How many times a logout yields to other writers. A thief who keeps writing must not hold it off. */
const logoutPatience = 5

/**
 * A logout follows its session to a new key. It stops at a login that came after another logout, since the session that
 * it meant is over by then. A flush for an outdated session follows nothing: the key may have moved because this user
 * changed their password, and that new session must survive.
 */
const follows = ({ flush }: Flushing, marker: Moved, { moves }: Trail): boolean =>
  flush === "Logout" && (marker.cause === "flush" || !moves.includes("flush"))

/** The delete is conditional at first, since one that hit a new marker would leave the session alive behind it. */
const deletion = (intent: Flushing, found: Stored | Unreadable, trail: Trail): Step => {
  const leavesMarker = intent._tag === "End" && intent.leavesMarker
  if (trail.conflicts < logoutPatience) return { _tag: "Delete", base: found, leavesMarker }
  return { _tag: "Purge", key: found.key, last: intent.flush === "Logout" ? trail.last : undefined }
}

/** Ends what is left of a session whose key no longer leads to it. */
const remains = (intent: Flushing, found: Unreadable | undefined, trail: Trail): Step => {
  if (found !== undefined) return deletion(intent, found, trail)
  if (stateOf(intent.session).base === undefined) return { _tag: "Ended" }
  // The session may have moved and left no marker, as it does on Django's stores.
  return intent.flush === "Logout" ? { _tag: "Purge", key: undefined, last: trail.last } : miss()
}

/** The data that follows a flush. A key that may have been planted keeps nothing of a session that it never opened. */
const afterFlush = (session: Session, found: Stored, { moves }: Trail): SessionData => {
  const { base, history } = stateOf(session)
  const isOwn = moves.every((cause) => cause === "flush") || isSameSession(base, found)
  return isOwn && history.has("Keep") ? replay({}, keepingFrom(found.data, history.transitions)) : history.data
}

/**
 * A login that has followed markers to a session under a newer key. Its own key may have been planted, so it gets that
 * session's data only if its credentials are those of the session's user.
 */
const lateLogin = ({ flush, login, session }: Intent<"LogIn">, found: Stored, { moves }: Trail): Step => {
  const isSameUser = login.owns(found.data)
  // The form was sent twice. Both responses carry the first login's key, so the order of their arrival does not matter.
  if (isSameUser && moves.includes("login")) return update(found, continuing(found, onTopOf(session, found)))
  // Someone else logged in, or the session was ended. What followed is none of this request's business.
  if (moves.some((cause) => cause !== "cycle")) return create(alone(session))
  // The session only got a new key. The same user keeps its data, unless this request logged out first.
  if (isSameUser && flush !== "Logout") return rotate(found, onTopOf(session, found), "login")
  if (flush !== undefined || userIdOf(found.data) !== undefined) return rotate(found, alone(session), "login")
  // No credentials can prove a right to an anonymous session's data, and to go on without the data would lose it.
  return askToRetry()
}

const table: { readonly [K in Kind]: Row<K> } = {
  Touch: {
    stored: ({ isDue, session }, found, { conflicts }) => {
      if (conflicts === 0) return update(found, dataOf(session))
      // Whoever wrote first has extended the record, and renewed the cookie too unless the record says otherwise.
      return found.data[names.cookie] !== undefined && isDue(found) ? update(found, found.data) : miss()
    },
    moved: miss,
    gone: miss
  },
  Reseal: {
    stored: ({ session }, found) => ({ _tag: "Reseal", base: found, data: dataOf(session) }),
    moved: miss,
    gone: miss
  },

  Create: {
    stored: (_, found) => refuse(found),
    moved: (_, marker) => refuse(marker),
    gone: ({ session }) => create(dataOf(session))
  },
  Write: {
    stored: (intent, found) =>
      appliesTo(intent.session, found) ? update(found, onTopOf(intent.session, found)) : refuseWrites(intent, found),
    moved: refuseWrites,
    gone: refuseWrites
  },
  Swap: {
    stored: ({ isPassive, onlyIf, session, writes }, found) => {
      if (!appliesTo(session, found)) return refuse(found)
      const data = onTopOf(session, found)
      return onlyIf(data) ? { _tag: isPassive ? "Reseal" : "Update", base: found, data: replay(data, writes) } : miss()
    },
    moved: (_, marker) => refuse(marker),
    gone: (_, found) => refuse(found)
  },
  Rotate: {
    stored: (intent, found, { moves }) => {
      const { joins, session } = intent
      if (moves.length > 0) return joins?.(found.data) ? update(found, onTopOf(session, found)) : refuse(undefined)
      return appliesTo(session, found) ? rotate(found, onTopOf(session, found), "cycle") : refuseWrites(intent, found)
    },
    moved: (intent, marker, { moves }) =>
      intent.joins && moves.length === 0 ? follow(marker) : refuseWrites(intent, marker),
    gone: refuseWrites
  },

  End: {
    stored: deletion,
    moved: (intent, marker, trail) => (follows(intent, marker, trail) ? follow(marker) : miss()),
    gone: remains
  },
  // A session that another request has dealt with first is left alone, because the browser may have a newer cookie.
  StartAfresh: {
    stored: (intent, found, trail) => {
      const data = afterFlush(intent.session, found, trail)
      return Object.keys(data).length > 0 ? rotate(found, data, "flush") : deletion(intent, found, trail)
    },
    moved: (intent, marker, trail) => {
      if (intent.flush === "Outdated") return askToRetry()
      return follows(intent, marker, trail) ? follow(marker) : refuseWrites(intent, undefined)
    },
    gone: (intent, found, trail) => {
      const { flush, session } = intent
      if (flush === "Outdated") return askToRetry()
      const onlyKeeps = !hasWrites(session) && stateOf(session).base?._tag === "Stored"
      return onlyKeeps || !hasData(session)
        ? remains(intent, found, trail)
        : { _tag: "EndAndCreate", data: dataOf(session) }
    }
  },

  // A login stands on its credentials, so it succeeds even if its session has ended, unless they were kept there.
  LogIn: {
    stored: (intent, found, trail) => {
      const { flush, login, session } = intent
      if (login.needs?.(found.data) === false) return refuse(undefined)
      if (trail.moves.length > 0) return lateLogin(intent, found, trail)
      return rotate(found, flush === undefined ? onTopOf(session, found) : afterFlush(session, found, trail), "login")
    },
    moved: (_, marker) => follow(marker),
    gone: ({ flush, login, session }, _, { moves }) => {
      if (login.needs !== undefined) return refuse(undefined)
      if (moves.length > 0) return create(alone(session))
      if (flush !== undefined) return { _tag: "EndAndCreate", data: dataOf(session) }
      // Where a store keeps no markers, the second of two login forms arrives here, and must keep the visitor's cart.
      // The data of a login that has ended is not brought back.
      const { base } = stateOf(session)
      const wasAnonymous = base?._tag === "Stored" && userIdOf(base.data) === undefined
      return create(wasAnonymous ? continuing(base, dataOf(session)) : alone(session))
    }
  }
}

/** Looks up the next step. It throws what the application's own functions throw when they are replayed. */
export const nextStep = <K extends Kind>(intent: Intent<K>, found: Found | undefined, trail: Trail): Step => {
  const row: Row<K> = table[intent._tag]
  if (found?._tag === "Stored") return row.stored(intent, found, trail)
  return found?._tag === "Moved" ? row.moved(intent, found, trail) : row.gone(intent, found, trail)
}
