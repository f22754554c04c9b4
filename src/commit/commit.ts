// Carries out an intent, in one loop: look the next step up in table.ts, and take it. A step that writes is a
// compare-and-swap. If its record has changed, the key is loaded again and the loop goes round. Only such a definite
// "no" is retried. A call that failed may have been applied, so it never is.
import * as Effect from "#effect/Effect"
import * as SessionMetrics from "../driver/SessionMetrics.js"
import type { Found, Moved, Stored } from "../session/found.js"
import { refused } from "../session/refusals.js"
import { type SessionError, SessionInterrupted } from "../session/SessionError.js"
import { stateOf, withoutChanges } from "../session/state.js"
import { warningsOf } from "../session/transition.js"
import { backOff, contended, patienceOf } from "./contention.js"
import { type Intent, intentToEnd, isHousekeeping, transitionsOf } from "./intent.js"
import { follow, load } from "./load.js"
import type { Client, Commit, CommitResult, StoreParts } from "./parts.js"
import { makeQueue } from "./queue.js"
import { nextStep, type Step, type Trail } from "./table.js"
import { create, purge, remove, reseal, rotate, update } from "./write.js"

type Committing = Effect.Effect<CommitResult, SessionError>

/** What stays the same through the steps of one commit. */
interface Job {
  readonly store: StoreParts
  readonly intent: Intent
  readonly client: Client
}

const start: Trail = { moves: [], conflicts: 0, last: undefined }

const ended: CommitResult = { _tag: "Ended" }

const missed: CommitResult = { _tag: "Missed" }

const attemptsIn = ({ conflicts, moves }: Trail): number => 1 + conflicts + moves.length

const loop = (job: Job, found: Found | undefined, trail: Trail): Committing => {
  const { client, intent, store } = job
  let step: Step
  try {
    step = nextStep(intent, found, trail)
  } catch (error) {
    return refused(error)
  }
  const saved = (stored: Stored, replaced?: Stored): Committing => {
    store.meter(SessionMetrics.saves, 1)
    const result: Committing = Effect.succeed({ _tag: "Saved", stored })
    const warnings = warningsOf(transitionsOf(intent), replaced?.data ?? {}, stored.data)
    return warnings.reduce((rest, line) => Effect.andThen(Effect.logWarning(line), rest), result)
  }
  const savedOrAgain = (base: Stored, attempt: Effect.Effect<Stored | undefined, SessionError>): Committing =>
    Effect.flatMap(attempt, (stored) => (stored === undefined ? afterConflict(job, base, trail) : saved(stored, base)))

  switch (step._tag) {
    case "Create":
      // The first of a double click has lost its client, and its login must not push the second's out.
      if (intent._tag === "LogIn" && client.isGone()) return Effect.fail(new SessionInterrupted({ reason: "Ended" }))
      return Effect.flatMap(create(store, step.data), saved)
    case "Update":
      return savedOrAgain(step.base, update(store, step.base, step.data, client))
    case "Reseal":
      return savedOrAgain(step.base, reseal(store, step.base, step.data))
    case "Rotate":
      return savedOrAgain(step.base, rotate(store, step.base, step.data, step.cause, client))
    case "Delete": {
      const { base, leavesMarker } = step
      return Effect.flatMap(remove(store, base, leavesMarker), (removed) =>
        removed ? Effect.succeed({ _tag: "Ended", deleted: base }) : afterConflict(job, base, trail)
      )
    }
    case "Purge":
      return Effect.map(purge(store, step.key, step.last), (purged) => (purged ? ended : missed))
    case "EndAndCreate":
      return Effect.flatMap(Effect.andThen(endAlone(job), create(store, step.data)), saved)
    case "Follow":
      return afterMove(job, step.marker, trail)
    case "Refuse":
      return Effect.fail(step.error)
    case "Ended":
    case "Missed":
      return Effect.succeed({ _tag: step._tag })
  }
}

/** Goes round again, after a step has found that `base` is no longer what its key leads to. */
const afterConflict = (job: Job, base: Found, trail: Trail): Committing => {
  const { client, intent, store } = job
  const next: Trail = { ...trail, conflicts: trail.conflicts + 1, last: base._tag === "Stored" ? base : trail.last }
  const again = Effect.flatMap(load(store, base.key), (found) => loop(job, found, next))
  // A logout never waits or gives up. The table has it stop yielding instead.
  if (intent._tag === "End") return again
  // The other writer has done the housekeeping. Only a cookie that this response could renew is worth another look.
  if (intent._tag === "Reseal" || (intent._tag === "Touch" && !client.awaitsHeaders())) return Effect.succeed(missed)

  store.meter(SessionMetrics.conflicts, 1)
  const attempts = attemptsIn(trail)
  if (attempts >= store.settings.limits.attempts) return Effect.fail(contended(store))
  return attempts === 1 ? again : Effect.andThen(backOff(attempts), again)
}

/** Goes round again, with the key that a marker points to. */
const afterMove = (job: Job, marker: Moved, trail: Trail): Committing => {
  const { intent, store } = job
  if (attemptsIn(trail) <= store.settings.limits.attempts) {
    const next: Trail = { ...trail, moves: [...trail.moves, marker.cause] }
    return Effect.flatMap(follow(store, marker), (found) => loop(job, found, next))
  }
  if (intent._tag !== "End") return Effect.fail(contended(store))
  // A logout that cannot catch up with its session looks for it among its user's.
  return Effect.flatMap(purge(store, undefined, trail.last), (purged) =>
    purged ? Effect.succeed(ended) : Effect.fail(contended(store))
  )
}

/** Carries out a job's flush, and nothing that was written after it. */
const endAlone = (job: Job): Effect.Effect<unknown, SessionError> =>
  Effect.suspend(() => {
    const intent = intentToEnd(withoutChanges(job.intent.session))
    return intent === undefined ? Effect.void : loop({ ...job, intent }, stateOf(intent.session).base, start)
  })

/** Ends the sessions behind a client's other cookies of our name, one of which would take over after a logout. */
const endOthers = ({ client, intent, store }: Job): Effect.Effect<void, SessionError> =>
  Effect.gen(function* () {
    const own = stateOf(intent.session).base?.key
    for (const key of client.keys()) {
      if (key === own) continue
      // A marker stays, for the requests that it protects. During a move, an old cookie may lead to this very session.
      const found = yield* load(store, key)
      if (found?._tag !== "Moved" && (found === undefined || found.key !== own)) yield* store.records.remove(key)
    }
  })

/** Builds the `commit` of a store. */
export const makeCommit = (store: StoreParts): Commit => {
  const queue = makeQueue(patienceOf(store))

  const inTurn = (job: Job): Committing => {
    const { intent } = job
    const { base } = stateOf(intent.session)
    // A session that is its own cookie has no id to line up by.
    const mayRetry = base?._tag === "Stored" && base.id !== ""
    if (!mayRetry || intent._tag === "End" || isHousekeeping(intent)) return loop(job, base, start)
    return queue(base, (latest) => loop(job, latest, start))
  }

  return (intent, client) => {
    const job: Job = { store, intent, client }
    let committing = Effect.suspend(() => inTurn(job))
    if (intent._tag === "LogIn") committing = Effect.tap(committing, () => intent.login.afterwards)
    if (!("flush" in intent) || intent.flush === undefined) return committing
    committing = Effect.andThen(endOthers(job), committing)
    // A logout stands even if the session that was to follow it cannot be saved.
    return intent._tag === "End" ? committing : Effect.onError(committing, () => Effect.ignore(endAlone(job)))
  }
}
