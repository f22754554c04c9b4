import * as Equal from "effect/Equal"
import * as Hash from "effect/Hash"
import * as Inspectable from "effect/Inspectable"
import * as Option from "#effect/Option"
import * as Pipeable from "effect/Pipeable"
import * as Redacted from "effect/Redacted"
import type { SessionDataError } from "./SessionError.js"
import { names } from "./reserved.js"
import { lookup, put, same, type SessionData } from "./value.js"

/** What a store holds for one session. */
export interface StoredRecord {
  /** The encoded session, which is also its version. */
  readonly text: string
  /** Epoch milliseconds from which the record counts as gone. */
  readonly expiresAt: number
}

/** A record as it was loaded or written. */
export interface Stored {
  /** What the client presents. */
  readonly key: string
  /** What the store files it under. */
  readonly id: string
  readonly record: StoredRecord
  readonly data: SessionData
  /** Absent where the format keeps no time. */
  readonly savedAt: number | undefined
  /** `Stale` was sealed with a fallback secret; `Unreadable` stands in as an empty session. */
  readonly seal: "Current" | "Stale" | "Unreadable"
  /** Why an unreadable record must not be written over. */
  readonly refusal?: SessionDataError | undefined
}

/** Computes a name's next stored value from its current one; it runs again on every replay. */
export type Change = (current: Option.Option<unknown>) => Option.Option<unknown>

/** One step from the data as loaded to the data as it should be saved. */
export type Transition =
  | { readonly _tag: "Write"; readonly name: string; readonly change: Change }
  // Housekeeping: saved without extending the session, and no loss if it is missed.
  | { readonly _tag: "Upkeep"; readonly name: string; readonly change: Change }
  | { readonly _tag: "Clear" | "Mark" | "CycleKey" | "Login" }

/** What saving a session would do. */
export type Status = "New" | "Unchanged" | "Modified" | "Rotating" | "Flushed"

/** Everything a session knows. */
export interface State {
  readonly base: Stored | undefined
  readonly data: SessionData
  readonly status: Status
  /** Since the load, or since the flush. */
  readonly transitions: ReadonlyArray<Transition>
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

const keyOf = ({ base, status }: State): string | undefined => (status === "Flushed" ? undefined : base?.key)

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
    const [a, b] = [this.#state, that.#state]
    return a.status === b.status && keyOf(a) === keyOf(b) && same(a.data, b.data)
  }
  [Hash.symbol](): number {
    return Hash.array([this.status, keyOf(this.#state), ...Object.keys(this.#state.data).sort()])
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

/** Tests whether a value is a session. */
export const isSession = (value: unknown): value is Session => value instanceof SessionImpl

/** A session with no key and no data. */
export const empty: Session = new SessionImpl({ base: undefined, data: {}, status: "New", transitions: [] })

/** The unchanged session that a record holds. */
export const fromStored = (base: Stored): Saved =>
  new SessionImpl({ base, data: base.data, status: "Unchanged", transitions: [] }) as Saved

/** A keyless session around data that is already checked. */
export const fromData = (data: SessionData): Session =>
  new SessionImpl({ base: undefined, data, status: "New", transitions: [] })

/** Applies transitions, in order, to a copy of the data. */
export const replay = (data: SessionData, transitions: ReadonlyArray<Transition>): SessionData => {
  let draft: Record<string, unknown> = { ...data }
  for (const transition of transitions) {
    if (transition._tag === "Write" || transition._tag === "Upkeep") {
      const next = transition.change(lookup(draft, transition.name))
      if (Option.isSome(next)) put(draft, transition.name, next.value)
      else delete draft[transition.name]
    } else if (transition._tag === "Clear") {
      // Only a login restarts the absolute limit.
      draft = names.started in draft ? { [names.started]: draft[names.started] } : {}
    }
  }
  return draft
}

const statusAfter = (status: Status, { _tag }: Transition): Status => {
  if (status === "Flushed" || status === "Rotating" || _tag === "Upkeep") return status
  return _tag === "CycleKey" || _tag === "Login" ? "Rotating" : "Modified"
}

/** Applies transitions to a session and records them. */
export const record = (self: Session, transitions: ReadonlyArray<Transition>): Session => {
  const state = stateOf(self)
  return new SessionImpl({
    base: state.base,
    data: replay(state.data, transitions),
    status: transitions.reduce(statusAfter, state.status),
    transitions: state.transitions.concat(transitions)
  })
}

/** The transition that stores a value under any name, or removes it. */
export const write = (name: string, value: Option.Option<unknown>): Transition => ({
  _tag: "Write",
  name,
  change: () => value
})

/** Drops the data, and marks the record to be deleted. */
export const flushed = (self: Session): Session =>
  new SessionImpl({ base: stateOf(self).base, data: {}, status: "Flushed", transitions: [] })
