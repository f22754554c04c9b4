// Splits a session's transitions, for the few operations that commit one name before the response commits the rest.
import { SessionInterrupted } from "./SessionError.js"
import { type Session, stateOf } from "./state.js"
import type { Found } from "./found.js"
import type { Transition, Write } from "./transition.js"

/** A session's transitions in two parts, both of which start from `base`. */
export interface Split {
  readonly base: Found
  readonly now: ReadonlyArray<Transition>
  readonly later: ReadonlyArray<Transition>
}

/** What a `Change` throws to call its commit off, on finding that another request has got there first. */
export class Overtaken extends SessionInterrupted {
  constructor() {
    super({ reason: "Taken" })
  }
}

/** Tests whether a session builds on stored values, which other requests can see and change too. */
export const isShared = (session: Session): boolean => {
  const { base, history, status } = stateOf(session)
  if (base === undefined || base._tag === "Unreadable" || status === "Flushed" || history.has("Clear")) return false
  return base._tag === "Stored" || !history.has("Login")
}

/** Sets `writes` apart, after the session's earlier changes to the same names. A session that is not shared has no parts. */
export const split = (session: Session, writes: ReadonlyArray<Write>): Split | undefined => {
  const { base, history } = stateOf(session)
  if (base === undefined || !isShared(session)) return undefined
  const isTheirs = (pending: Transition): boolean =>
    "name" in pending && writes.some(({ name }) => name === pending.name)
  const { transitions } = history
  return {
    base,
    now: [...transitions.filter(isTheirs), ...writes],
    later: transitions.filter((pending) => !isTheirs(pending))
  }
}
