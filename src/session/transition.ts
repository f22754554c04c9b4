// The steps that change a session, and how they apply to its data. After a conflict they are applied again, to the
// data that another request saved, which is how parallel writes all survive.
import type * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { deadlineOf, setDeadline } from "./lifetimes.js"
import { names } from "./reserved.js"
import { lookup, put, type SessionData } from "./value.js"

/** Computes a name's next stored value from its current one; it runs again on every replay. */
export type Change = (current: Option.Option<unknown>) => Option.Option<unknown>

/** Changes one name. */
export interface Write {
  /** `Upkeep` is the library's housekeeping: it does not extend the session, and nothing is lost if it is missed. */
  readonly _tag: "Write" | "Upkeep"
  readonly name: string
  readonly change: Change
  /** Gives the value's deadline from the one it has, if any. Default: the deadline stays. */
  readonly expiry?: ((current: unknown) => unknown) | undefined
  /** Gives a line to log, if need be, once a commit has put `after` in the place of `before`. Default: none. */
  readonly warning?: ((before: unknown, after: unknown) => string | undefined) | undefined
}

/** Adds an item to a list, at a cost that does not grow with the list. */
export interface Append {
  readonly _tag: "Append"
  readonly name: string
  readonly item: unknown
  /** A stored value that fails this test is replaced by a new list. */
  readonly fits: (stored: unknown) => boolean
}

/** Moves the session to a new key on the strength of a user's credentials. The user's id is written separately. */
export interface Login {
  readonly _tag: "Login"
  /** Tests for data that already belongs to this user. */
  readonly owns: (data: SessionData) => boolean
  /** For a login whose proof is kept in its session: tests that the session still has it. Default: it needs none. */
  readonly needs?: ((data: SessionData) => boolean) | undefined
  /** Whether a limit on sessions may end it as soon as it is stored, in favour of a login that it overlaps. */
  readonly isLimited: boolean
  /** Runs once the login is stored. */
  readonly afterwards: Effect.Effect<void>
}

/** Moves the session to a new key. */
export interface CycleKey {
  readonly _tag: "CycleKey"
  /** Tests for the session that a repeat of this very request has moved already, which this one then joins. */
  readonly joins?: ((data: SessionData) => boolean) | undefined
}

/** Starts the session that follows a logout with some values of the one that it ended. */
export interface Keep {
  readonly _tag: "Keep"
  /** The values, as the request knows them. */
  readonly data: SessionData
  /** Picks them from a newer state of the session that ended. */
  readonly from: (stored: SessionData) => SessionData
}

/** One step from the data as loaded to the data as it should be saved. */
export type Transition = Write | Append | Login | Keep | CycleKey | { readonly _tag: "Clear" | "Mark" }

/** The transition that stores a value under any name, or removes it. */
export const write = (name: string, value: Option.Option<unknown>): Write => ({
  _tag: "Write",
  name,
  change: () => value
})

/** A private copy of some data, which transitions change in place. */
export class Draft {
  data: Record<string, unknown>
  /** The lists that this draft made, and so may add to. */
  #lists: Set<unknown> | undefined = undefined

  constructor(data: SessionData) {
    this.data = { ...data }
  }

  /** Applies a transition, and gives one with the same result that runs none of the application's code. */
  apply(transition: Transition): Transition {
    if ("change" in transition) return this.#write(transition)
    if (transition._tag === "Append") this.#append(transition)
    if (transition._tag === "Clear") this.#clear()
    if (transition._tag === "Keep") this.data = { ...transition.data }
    return transition
  }

  #write(transition: Write): Write {
    const { change, expiry, name } = transition
    const result = change(lookup(this.data, name))
    if (Option.isSome(result)) {
      put(this.data, name, result.value)
      if (expiry !== undefined) setDeadline(this.data, name, expiry(deadlineOf(this.data, name)))
    } else {
      delete this.data[name]
      setDeadline(this.data, name, undefined)
    }
    return { ...transition, change: () => result }
  }

  #append({ fits, item, name }: Append): void {
    const current = Option.getOrUndefined(lookup(this.data, name))
    this.#lists ??= new Set()
    if (Array.isArray(current) && this.#lists.has(current)) {
      current.push(item)
    } else {
      const list = Array.isArray(current) && fits(current) ? [...current, item] : [item]
      this.#lists.add(list)
      put(this.data, name, list)
    }
  }

  // Only a login restarts the absolute limit, so its start outlives the rest.
  #clear(): void {
    this.data = names.started in this.data ? { [names.started]: this.data[names.started] } : {}
  }
}

/** Applies transitions, in order, to a copy of the data. */
export const replay = (data: SessionData, transitions: ReadonlyArray<Transition>): SessionData => {
  const draft = new Draft(data)
  for (const transition of transitions) draft.apply(transition)
  return draft.data
}

/** Gives the transitions that follow a logout, with what it keeps taken from the data that the session ended with. */
export const keepingFrom = (ended: SessionData, transitions: ReadonlyArray<Transition>): ReadonlyArray<Transition> =>
  transitions.map((transition) =>
    transition._tag === "Keep" ? { ...transition, data: transition.from(ended) } : transition
  )

/** What there is to log once some transitions have turned one stored session into another: a line a name at most. */
export const warningsOf = (
  transitions: ReadonlyArray<Transition>,
  before: SessionData,
  after: SessionData
): ReadonlyArray<string> => {
  const latest = new Map<string, Write["warning"]>()
  for (const transition of transitions) if (transition._tag === "Write") latest.set(transition.name, transition.warning)
  const lines: Array<string> = []
  for (const [name, warning] of latest) {
    const line = warning?.(Option.getOrUndefined(lookup(before, name)), Option.getOrUndefined(lookup(after, name)))
    if (line !== undefined) lines.push(line)
  }
  return lines
}
