// Commits that cannot wait for the response, as for `take` and `once`. They leave the request's other changes to it.
import * as Effect from "#effect/Effect"
import { abandon } from "#port/runtime"
import { attempt } from "../session/refusals.js"
import { Overtaken, type Split, split } from "../session/partial.js"
import type { Plan } from "../session/plan.js"
import type { SessionError } from "../session/SessionError.js"
import { fromFound, type Session, stateOf, withTransitions } from "../session/state.js"
import type { Write } from "../session/transition.js"
import { isSameSession, refusalFor } from "../commit/step.js"
import type { RequestSession } from "./request.js"

/** Commits one part of the session's transitions, and goes on with the other. */
const commitPart = (request: RequestSession, parts: Split, planned: Plan): Effect.Effect<void, SessionError> => {
  const { base, later, now } = parts
  const asLoaded = request.rebase(base, later)
  return attempt(() => withTransitions(fromFound(base), now)).pipe(
    Effect.flatMap((part) => request.commit(part, planned, false)),
    // The part may have been applied, so the response must not commit it again.
    Effect.tapErrorTag("SessionStoreError", () => asLoaded),
    // If the rest no longer applies, it is kept as it was, so that the last commit fails too and does not drop it.
    Effect.flatMap((after) => Effect.tapError(request.rebase(stateOf(after).base, later), () => asLoaded)),
    Effect.asVoid,
    Effect.uninterruptible
  )
}

/**
 * Commits `writes` now, so that other requests see them. It gives `false` if one of them threw `Overtaken`. In a session
 * that no other request shares, they wait for the response with the rest.
 */
export const saveNow = (
  request: RequestSession,
  writes: ReadonlyArray<Write>
): Effect.Effect<boolean, SessionError> => {
  const saved = request.exclusively((session) => {
    const parts = split(session, writes)
    if (parts !== undefined) return commitPart(request, parts, "Save")
    return request.change(session, () => [undefined, withTransitions(session, writes)])
  })
  return Effect.catch(Effect.as(saved, true), (error) =>
    error instanceof Overtaken ? Effect.succeed(false) : Effect.fail(error)
  )
}

/** Loads the session again and puts the request's changes on top, failing if it has ended or moved. */
export const reload = (request: RequestSession): Effect.Effect<Session, SessionError> =>
  request.exclusively((session) => {
    const { base, history, status } = stateOf(session)
    if (base?._tag !== "Stored" || status === "Flushed") return Effect.succeed(session)
    return Effect.flatMap(request.store.load(base.key), (found) =>
      isSameSession(base, found) ? request.rebase(found, history.transitions) : Effect.fail(refusalFor(found))
    )
  })

/** Extends the session after `millis`, for a request as long as an upload. It gives the function that cancels this. */
export const touchAfter = (request: RequestSession, millis: number): Effect.Effect<() => void> => {
  const touch = request.exclusively((session) => {
    const { base, history, status } = stateOf(session)
    if (request.isPassive || base?._tag !== "Stored" || status === "Flushed") return Effect.void
    return commitPart(request, { base, now: [], later: history.transitions }, "Touch")
  })
  const timer = Effect.interruptible(Effect.delay(Effect.ignore(touch), millis))
  return Effect.map(Effect.forkIn(timer, request.store.scope), (fiber) => () => abandon(fiber))
}
