// A session's data, as the data it started from and the transitions since.
import type * as Option from "#effect/Option"
import { Draft, type Transition } from "./transition.js"
import { lookup, type SessionData } from "./value.js"

interface Step {
  readonly transition: Transition
  /** The same transition with its result filled in. */
  readonly settled: Transition
  readonly previous: Step | undefined
}

const stepsTo = (last: Step | undefined, from?: Step): Array<Step> => {
  const steps: Array<Step> = []
  for (let step = last; step !== undefined && step !== from; step = step.previous) steps.push(step)
  return steps.reverse()
}

/**
 * Immutable to its callers. Copying the data for each transition would make a run of writes quadratic, so a history
 * hands its draft on to the next one. An older history that is read again makes a new draft from its steps.
 */
export class History {
  readonly #origin: SessionData
  readonly #last: Step | undefined
  #draft: Draft | undefined
  /** The data, once a caller has seen it as a whole. From then on it must not change. */
  #shared: SessionData | undefined

  constructor(origin: SessionData, last?: Step, draft?: Draft) {
    this.#origin = origin
    this.#last = last
    this.#draft = draft
    this.#shared = last === undefined ? origin : undefined
  }

  get data(): SessionData {
    this.#shared ??= this.#giveUpDraft().data
    return this.#shared
  }

  /** `since` reads this of a history that another copy of this package may have made. */
  get lastStep(): Step | undefined {
    return this.#last
  }

  /** Oldest first. */
  get transitions(): ReadonlyArray<Transition> {
    return stepsTo(this.#last).map(({ transition }) => transition)
  }

  /** Reads one name, which unlike `data` leaves the draft free to be handed on. */
  lookup(name: string): Option.Option<unknown> {
    if (this.#shared !== undefined) return lookup(this.#shared, name)
    this.#draft ??= this.#newDraft()
    return lookup(this.#draft.data, name)
  }

  /** Tests whether any transition is of one of these kinds. */
  has(...tags: ReadonlyArray<Transition["_tag"]>): boolean {
    for (let step = this.#last; step !== undefined; step = step.previous) {
      if (tags.includes(step.transition._tag)) return true
    }
    return false
  }

  /** The transitions that an earlier history lacks. */
  since(earlier: History): ReadonlyArray<Transition> {
    return stepsTo(this.#last, earlier.lastStep).map(({ transition }) => transition)
  }

  /** The history with more transitions. */
  after(transitions: ReadonlyArray<Transition>): History {
    const draft = this.#giveUpDraft()
    let last = this.#last
    for (const transition of transitions) last = { transition, settled: draft.apply(transition), previous: last }
    return new History(this.#origin, last, draft)
  }

  #giveUpDraft(): Draft {
    const draft = this.#draft ?? this.#newDraft()
    this.#draft = undefined
    return draft
  }

  #newDraft(): Draft {
    if (this.#shared !== undefined) return new Draft(this.#shared)
    const draft = new Draft(this.#origin)
    for (const { settled } of stepsTo(this.#last)) draft.apply(settled)
    return draft
  }
}
