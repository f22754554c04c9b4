// The session value: what was loaded, the transitions since, and what saving it would do.
import * as Equal from "effect/Equal"
import * as Hash from "effect/Hash"
import * as Inspectable from "effect/Inspectable"
import * as Option from "#effect/Option"
import * as Pipeable from "effect/Pipeable"
import * as Redacted from "effect/Redacted"
import { History } from "./history.js"
import type { Found } from "./found.js"
import type { Transition } from "./transition.js"
import { type Path, same, type SessionData } from "./value.js"

/** What saving a session would do. */
export type Status = "New" | "Unchanged" | "Modified" | "Rotating" | "Flushed"

/** Everything a session knows. */
export interface State {
  /** What its key led to. */
  readonly base: Found | undefined
  readonly status: Status
  /** Since the load, or since the flush. */
  readonly history: History
}

const TypeId: unique symbol = Symbol.for("effect-session/Session")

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

const keyOf = ({ base, status }: State): string | undefined =>
  status === "Flushed" || base?._tag === "Moved" ? undefined : base?.key

class SessionImpl extends Inspectable.Class implements Session {
  // Private, so that no printer can reach the key or the data.
  readonly #state: State
  constructor(state: State) {
    super()
    this.#state = state
  }
  static stateOf(self: Session): State {
    return (self as SessionImpl).#state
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
    if (!(#state in that)) return false
    return this.status === that.status && keyOf(this.#state) === keyOf(that.#state) && same(dataOf(this), dataOf(that))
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
export const stateOf: (self: Session) => State = SessionImpl.stateOf

/** A session's stored values, reserved names included. */
export const dataOf = (self: Session): SessionData => stateOf(self).history.data

/** Tests whether a session holds anything, reserved names included. */
export const hasData = (self: Session): boolean => Object.keys(dataOf(self)).length > 0

/** One stored value, under any name. */
export const valueOf = (self: Session, name: string): Option.Option<unknown> => stateOf(self).history.lookup(name)

/** Tests whether a value is a session. */
export const isSession = (value: unknown): value is Session => value instanceof SessionImpl

const blank = new History({})

/** A session with no key and no data. */
export const empty: Session = new SessionImpl({ base: undefined, status: "New", history: blank })

/** The unchanged session that a key led to, which is empty unless that was a stored session. */
export const fromFound = (base: Found | undefined): Session => {
  if (base === undefined) return empty
  const history = base._tag === "Stored" ? new History(base.data) : blank
  return new SessionImpl({ base, status: base._tag === "Moved" ? "New" : "Unchanged", history })
}

/** A keyless session around data that is already checked. */
export const fromData = (data: SessionData): Session =>
  new SessionImpl({ base: undefined, status: "New", history: new History(data) })

const statusAfter = (status: Status, { _tag }: Transition): Status => {
  if (status === "Flushed" || status === "Rotating" || _tag === "Upkeep") return status
  return _tag === "CycleKey" || _tag === "Login" ? "Rotating" : "Modified"
}

/** Applies transitions to a session, which remembers them. */
export const withTransitions = (self: Session, transitions: ReadonlyArray<Transition>): Session => {
  const { base, history, status } = stateOf(self)
  return new SessionImpl({ base, status: transitions.reduce(statusAfter, status), history: history.after(transitions) })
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
export const flushed = (self: Session): Session =>
  new SessionImpl({ base: stateOf(self).base, status: "Flushed", history: blank })

/** Flushes a session because of what it holds. After a flush that the application asked for, it is one of those. */
export const outdated = (self: Session): Session => {
  const askedFor = self.status === "Flushed" && !isOutdated(self)
  return askedFor ? flushed(self) : withTransitions(flushed(self), [{ _tag: "Outdated" }])
}

/** Tests for a session that was flushed by `outdated`. */
export const isOutdated = (self: Session): boolean => stateOf(self).history.has("Outdated")

/** Drops a session's transitions, but for a flush: a logout stands whatever else fails. */
export const withoutChanges = (self: Session): Session => {
  if (self.status !== "Flushed") return fromFound(stateOf(self).base)
  return isOutdated(self) ? outdated(self) : flushed(self)
}
