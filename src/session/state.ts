// The session value: what was loaded, the transitions since, and what saving it would do.
import * as Equal from "effect/Equal"
import * as Hash from "effect/Hash"
import * as Inspectable from "effect/Inspectable"
import * as Option from "#effect/Option"
import * as Pipeable from "effect/Pipeable"
import * as Redacted from "effect/Redacted"
import { copy } from "./copy.js"
import { History } from "./history.js"
import type { Found } from "./found.js"
import type { Transition } from "./transition.js"
import { mapValues, type Path, same, type SessionData } from "./value.js"

/** What saving a session would do. */
export type Status = "New" | "Unchanged" | "Modified" | "Rotating" | "Flushed"

/**
 * Why a session was flushed. The application asks for a `Logout`. The library finds a session `Outdated` because of
 * what it holds, such as the hash of an old password.
 */
export type Flush = "Logout" | "Outdated"

/** Everything a session knows. */
export interface State {
  /** What its key led to. */
  readonly base: Found | undefined
  readonly status: Status
  /** Set when the status is `Flushed`. */
  readonly flush: Flush | undefined
  /** Since the load, or since the flush. */
  readonly history: History
}

const TypeId: unique symbol = Symbol.for("effect-session/Session")
const StateId: unique symbol = Symbol.for("effect-session/Session/state")

/** An immutable session: its data, and the transitions that led there. */
export interface Session extends Equal.Equal, Pipeable.Pipeable, Inspectable.Inspectable {
  readonly [TypeId]: typeof TypeId
  /** Absent until the first save, and after a flush. */
  readonly key: Redacted.Redacted<string> | undefined
  readonly status: Status
}

/** A session that is in the store, and so has a key. */
export interface Saved extends Session {
  readonly key: Redacted.Redacted<string>
}

const keyOf = ({ base, flush }: State): string | undefined =>
  flush !== undefined || base?._tag === "Moved" ? undefined : base?.key

// Test runners compare objects by their own enumerable properties, and with none they would find all sessions equal.
// This one is a getter under a symbol, so that loggers and JSON pass it by, and it has only a short hash of the key.
const Compared = Symbol("effect-session/Compared")
const compared: PropertyDescriptor = {
  enumerable: true,
  get(this: Session): unknown {
    const key = keyOf(stateOf(this))
    return { status: this.status, key: key && Hash.string(key), data: mapValues(dataOf(this), [], copy) }
  }
}

class SessionImpl extends Inspectable.Class implements Session {
  // Private, so that no printer can reach the key or the data.
  readonly #state: State
  constructor(state: State) {
    super()
    this.#state = state
    Object.defineProperty(this, Compared, compared)
  }
  // A private field is closed to another copy of this package, so the state is read through a method.
  [StateId](): State {
    return this.#state
  }
  get [TypeId](): typeof TypeId {
    return TypeId
  }
  get key(): Redacted.Redacted<string> | undefined {
    const key = keyOf(this.#state)
    return key === undefined ? undefined : Redacted.make(key)
  }
  get status(): Status {
    return this.#state.status
  }
  [Equal.symbol](that: Equal.Equal): boolean {
    if (!isSession(that)) return false
    return (
      this.status === that.status && keyOf(this.#state) === keyOf(stateOf(that)) && same(dataOf(this), dataOf(that))
    )
  }
  [Hash.symbol](): number {
    return Hash.array([this.status, keyOf(this.#state), ...Object.keys(dataOf(this)).sort()])
  }
  pipe(): never {
    // eslint-disable-next-line prefer-rest-params -- `pipeArguments` takes the arguments object
    return Pipeable.pipeArguments(this, arguments) as never
  }
  toJSON(): unknown {
    return { _id: "Session", status: this.status }
  }
}

/** Opens a session up, for this library's own modules. */
export const stateOf = (self: Session): State => (self as SessionImpl)[StateId]()

/** A session's stored values, reserved names included. */
export const dataOf = (self: Session): SessionData => stateOf(self).history.data

/** Tests whether a session holds anything, reserved names included. */
export const hasData = (self: Session): boolean => Object.keys(dataOf(self)).length > 0

/** One stored value, under any name. */
export const valueOf = (self: Session, name: string): Option.Option<unknown> => stateOf(self).history.lookup(name)

/** Tests whether a value is a session. */
export const isSession = (value: unknown): value is Session =>
  typeof value === "object" && value !== null && StateId in value

const blank = new History({})

/** A session with no key and no data. */
export const empty: Session = new SessionImpl({ base: undefined, status: "New", flush: undefined, history: blank })

/** The unchanged session that a key led to, which is empty unless that was a stored session. */
export const fromFound = (base: Found | undefined): Session => {
  if (base === undefined) return empty
  const history = base._tag === "Stored" ? new History(base.data) : blank
  return new SessionImpl({ base, status: base._tag === "Moved" ? "New" : "Unchanged", flush: undefined, history })
}

/** A keyless session around data that is already checked. */
export const fromData = (data: SessionData): Session =>
  new SessionImpl({ base: undefined, status: "New", flush: undefined, history: new History(data) })

const statusAfter = (status: Status, { _tag }: Transition): Status => {
  if (status === "Flushed" || status === "Rotating" || _tag === "Upkeep") return status
  return _tag === "CycleKey" || _tag === "Login" ? "Rotating" : "Modified"
}

/** Applies transitions to a session, which remembers them. */
export const withTransitions = (self: Session, transitions: ReadonlyArray<Transition>): Session => {
  const { base, flush, history, status: before } = stateOf(self)
  const status = transitions.reduce(statusAfter, before)
  return new SessionImpl({ base, status, flush, history: history.after(transitions) })
}

/** Runs `check` on each value that was stored between two states of a session. */
export const checkWrites = (before: Session, after: Session, check?: (value: unknown, path: Path) => void): void => {
  if (check === undefined) return
  for (const transition of stateOf(after).history.since(stateOf(before).history)) {
    if (transition._tag === "Append") check(transition.item, [transition.name])
    if (transition._tag !== "Write") continue
    const value = valueOf(after, transition.name)
    if (Option.isSome(value)) check(value.value, [transition.name])
  }
}

/** Drops the data, and marks the record to be deleted. */
export const flushed = (self: Session, flush: Flush = "Logout"): Session =>
  new SessionImpl({ base: stateOf(self).base, status: "Flushed", flush, history: blank })

/** Flushes a session because of what it holds. A logout that came before it is still a logout. */
export const outdated = (self: Session): Session => flushed(self, stateOf(self).flush ?? "Outdated")

/** Drops a session's transitions, but for a flush: a logout stands whatever else fails. */
export const withoutChanges = (self: Session): Session => {
  const { base, flush, history } = stateOf(self)
  if (flush !== undefined) return flushed(self, flush)
  return base !== undefined && history.lastStep === undefined ? self : fromFound(base)
}
