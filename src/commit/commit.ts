// Carries out a plan. A save is a compare-and-swap: if the record has changed, it is loaded again and step.ts decides
// what to do about it. Only such a definite "no" is retried. A call that failed may have been applied, so it never is.
import * as Effect from "#effect/Effect"
import * as SessionMetrics from "../driver/SessionMetrics.js"
import { refused } from "../session/refusals.js"
import { type Plan, touchIsDue } from "../session/plan.js"
import { names } from "../session/reserved.js"
import type { SessionError } from "../session/SessionError.js"
import { dataOf, type Session, stateOf, withoutChanges } from "../session/state.js"
import type { Found, MoveCause, Stored } from "../session/found.js"
import { end, endOthers } from "./end.js"
import { afterConflict, contended, follow } from "./load.js"
import { makeQueue } from "./queue.js"
import type { Client, Committer, Outcome, StoreParts } from "./parts.js"
import { loginOf, nextStep, type Step } from "./step.js"
import { create, reseal, rotate, update } from "./write.js"

/** Gives the record that was written, if any. */
type Written = Effect.Effect<Stored | undefined, SessionError>

/** What stays the same through the steps of one commit. */
interface Commit {
  readonly store: StoreParts
  readonly session: Session
  readonly client: Client
}

const save = (commit: Commit, found: Found | undefined, moves: ReadonlyArray<MoveCause>, attempts: number): Written => {
  const { client, session, store } = commit
  const orAgain = (base: Stored, attempt: Written): Written =>
    Effect.flatMap(attempt, (written) => {
      if (written !== undefined) return Effect.succeed(written)
      return Effect.flatMap(afterConflict(store, base.key, attempts), (newer) =>
        save(commit, newer, moves, attempts + 1)
      )
    })

  let step: Step
  try {
    step = nextStep(session, found, moves)
  } catch (error) {
    return refused(error)
  }
  switch (step._tag) {
    case "Update":
      return orAgain(step.base, update(store, step.base, step.data, client))
    case "Rotate":
      return orAgain(step.base, rotate(store, step.base, step.data, step.cause, client))
    case "Create":
      return create(store, step.data)
    case "Restart": {
      const { data } = step
      return Effect.flatMap(end(store, withoutChanges(session)), () => create(store, data))
    }
    case "Follow": {
      if (attempts > store.settings.limits.attempts) return Effect.fail(contended(store))
      const followed = [...moves, step.marker.cause]
      return Effect.flatMap(follow(store, step.marker), (next) => save(commit, next, followed, attempts + 1))
    }
    case "Refuse":
      return Effect.fail(step.error)
    case "Stop":
      return Effect.succeed(undefined)
  }
}

const touch = ({ client, session, store }: Commit, base: Stored): Written =>
  Effect.gen(function* () {
    let written = yield* update(store, base, dataOf(session), client)
    for (let attempts = 1; written === undefined && client.awaitsHeaders(); attempts++) {
      // Whoever wrote first has extended the record, and renewed the cookie too unless the record says otherwise.
      const newer = yield* afterConflict(store, base.key, attempts)
      if (newer?._tag !== "Stored" || newer.data[names.cookie] === undefined) break
      if (!touchIsDue(newer, store.settings.expiry, store.now())) break
      written = yield* update(store, newer, newer.data, client)
    }
    return written
  })

/** Builds the `commit` of a store, which must be uninterruptible, and be run as soon as it is called. */
export const makeCommit = (store: StoreParts): Committer => {
  // A commit that waits behind a stuck one goes ahead after this long. With much less, a store that is merely slow would
  // get all the waiting commits at once. With much more, the stuck one would time out first, and fail them all.
  const queue = makeQueue(Math.min(store.settings.limits.timeout / 5, 1000))

  const saveInTurn = (commit: Commit): Written => {
    const { base } = stateOf(commit.session)
    if (base?._tag !== "Stored" || store.records.inCookies !== undefined) return save(commit, base, [], 1)
    return queue(base, (latest) => save(commit, latest, [], 1))
  }

  const toOutcome = (stored: Stored | undefined): Outcome => {
    if (stored === undefined) return { _tag: "Missed" }
    store.meter(SessionMetrics.saves, 1)
    return { _tag: "Saved", stored }
  }

  const carryOut = (commit: Commit, plan: Plan): Effect.Effect<Outcome, SessionError> => {
    const { session } = commit
    const { base } = stateOf(session)
    if (plan === "End") return Effect.map(end(store, session), (ended) => ({ _tag: ended ? "Ended" : "Missed" }))
    if (plan === "Save") {
      const saved = Effect.map(saveInTurn(commit), toOutcome)
      const login = loginOf(session)
      return login === undefined ? saved : Effect.tap(saved, () => login.afterwards)
    }
    if (plan === "Nothing" || base?._tag !== "Stored") return Effect.succeed(toOutcome(undefined))
    return Effect.map(plan === "Touch" ? touch(commit, base) : reseal(store, base, dataOf(session)), toOutcome)
  }

  return (session, plan, client) => {
    const commit: Commit = { store, session, client }
    if (session.status !== "Flushed") return carryOut(commit, plan)
    // A logout stands even if the session that was to follow it cannot be saved.
    const endAnyway = plan === "Save" ? Effect.ignore(end(store, withoutChanges(session))) : Effect.void
    const flushed = Effect.flatMap(endOthers(store, session, client.keys()), () => carryOut(commit, plan))
    return Effect.onError(flushed, () => endAnyway)
  }
}
