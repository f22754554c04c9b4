// Commits some names before the response commits the rest, so that other requests see them: for `take`, the CSRF
// secret and `once`.
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { refusalFor } from "../commit/table.js"
import { isSameSession } from "../session/found.js"
import { attempt } from "../session/refusals.js"
import { isLease } from "../session/reserved.js"
import type { SessionError } from "../session/SessionError.js"
import { dataOf, fromFound, type Session, stateOf, valueOf, withTransitions } from "../session/state.js"
import type { Transition, Write } from "../session/transition.js"
import { lookup, same, type SessionData } from "../session/value.js"
import type { RequestSession } from "./request.js"

/** Tests whether a session builds on stored values, which other requests can see and change too. */
const isShared = (session: Session): boolean => {
  const { base, flush, history } = stateOf(session)
  if (base === undefined || base._tag === "Unreadable" || flush !== undefined || history.has("Clear")) return false
  return base._tag === "Stored" || !history.has("Login")
}

/**
 * Tests whether these names, as a session now has them, can be committed ahead of its other changes.
 *
 * A session that is about to get a new key must store no new value under the old one, which may have been planted. It
 * may still remove a value there, or take a lease, so that it takes its turn with the requests that have the old key.
 */
export const canCommitEarly = (session: Session, names: ReadonlyArray<string>): boolean => {
  const { base, status } = stateOf(session)
  const stored = base?._tag === "Stored" ? base.data : {}
  const hasNewValue = (name: string): boolean => {
    const value = valueOf(session, name)
    return !isLease(name) && Option.isSome(value) && !same(value, lookup(stored, name))
  }
  return isShared(session) && !(status === "Rotating" && names.some(hasNewValue))
}

/** One atomic step over some names of a session. */
export interface AtomicStep {
  readonly writes: ReadonlyArray<Write>
  /** The step is taken only if the data passes this test, as the store has it at that moment. Default: always. */
  readonly onlyIf?: (data: SessionData) => boolean
  /** Names that `onlyIf` tests, besides those that are written. Default: none. */
  readonly reads?: ReadonlyArray<string>
}

/**
 * Takes a step now, after the request's earlier changes to the same names. It gives the data that the step was taken
 * on, or none if that failed its test. A step that cannot be committed early waits for the response with the rest.
 */
export const commitEarly = (
  request: RequestSession,
  { onlyIf = () => true, reads = [], writes }: AtomicStep
): Effect.Effect<Option.Option<SessionData>, SessionError> =>
  request.exclusively(({ change, commitPart, session }) =>
    Effect.gen(function* () {
      let seen = dataOf(session)
      if (!onlyIf(seen)) return Option.none()
      const names = [...reads, ...writes.map(({ name }) => name)]
      const stepped = yield* attempt(() => withTransitions(session, writes))
      if (!canCommitEarly(stepped, names)) return yield* Effect.as(change(stepped), Option.some(seen))

      const { base, history } = stateOf(session)
      const isPart = (pending: Transition): boolean => "name" in pending && names.includes(pending.name)
      const earlier = yield* attempt(() => withTransitions(fromFound(base), history.transitions.filter(isPart)))
      const later = history.transitions.filter((pending) => !isPart(pending))
      const test = (data: SessionData): boolean => {
        seen = data
        return onlyIf(data)
      }
      const isTaken = yield* commitPart(
        { _tag: "Swap", session: earlier, onlyIf: test, writes, isPassive: request.isPassive },
        later
      )
      return isTaken ? Option.some(seen) : Option.none()
    })
  )

/** Loads the session again and puts the request's changes on top, failing if it has ended or moved. */
export const reload = (request: RequestSession): Effect.Effect<Session, SessionError> =>
  request.exclusively(({ rebase, session }) => {
    const { base, flush } = stateOf(session)
    if (base?._tag !== "Stored" || flush !== undefined) return Effect.succeed(session)
    return Effect.flatMap(request.store.load(base.key), (found) =>
      isSameSession(base, found) ? rebase(found) : Effect.fail(refusalFor(found))
    )
  })
