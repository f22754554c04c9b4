import { onLiveClock } from "#port/runtime"
import type { Meter } from "./guard.js"
import * as Effect from "#effect/Effect"
import * as Stream from "#effect/Stream"
import { attempt } from "../session/errors.js"
import { type SessionError, SessionInterrupted, SessionStoreError } from "../session/SessionError.js"
import { deadline, withStart } from "../session/expiry.js"
import type { Plan } from "../session/plan.js"
import { names, userIdOf } from "../session/reserved.js"
import { replay, type State, type Stored } from "../session/state.js"
import type { SessionData } from "../session/value.js"
import { makeQueue } from "./queue.js"
import type { Draft, Records } from "./records.js"
import { handleOf, revoke } from "./revoke.js"
import * as SessionMetrics from "#port/SessionMetrics"
import type { Settings } from "../settings/settings.js"

type Written = Effect.Effect<Stored | undefined, SessionError>

/** Loading and committing, the same for every engine. */
export interface Committer {
  /** Gives the live record for any text a client sent. */
  readonly load: (key: string) => Effect.Effect<Stored | undefined, SessionStoreError>
  /** Carries out a plan, which no interruption cuts short, and gives the record it wrote, if any. */
  readonly commit: (state: State, plan: Plan) => Written
}

// Real time, so that a conflict under a TestClock does not wait for ever.
const backOff = (tries: number): Effect.Effect<void> =>
  tries < 2 ? Effect.void : onLiveClock(Effect.sleep(Math.random() * Math.min(2 ** tries, 50)))

const has = (state: State, ...tags: Array<State["transitions"][number]["_tag"]>): boolean =>
  state.transitions.some(({ _tag }) => tags.includes(_tag))

/** Builds the commit logic over an engine's records. */
export const makeCommitter = (
  records: Records,
  { expiry, limits }: Settings,
  now: () => number,
  meter: Meter
): Committer => {
  const queue = makeQueue()

  // The data has a say too: Django's caches store no deadline, and an absolute limit may have been lowered.
  const isLive = ({ data, record }: Stored, at: number = now()): boolean =>
    Math.min(record.expiresAt, deadline(data, expiry, at)) > at

  const load: Committer["load"] = (key) => {
    if (!records.accepts(key)) return Effect.succeed(undefined)
    meter(SessionMetrics.loads, 1)
    return Effect.flatMap(records.get(key), (stored) => Effect.succeed(stored && isLive(stored) ? stored : undefined))
  }

  const draft = (data: SessionData, savedAt: number = now()): Draft => {
    const started = withStart(data, expiry, now())
    return { data: started, savedAt, expiresAt: deadline(started, expiry, savedAt) }
  }

  const contended = (): SessionStoreError =>
    new SessionStoreError({
      reason: "Contention",
      message: `A session could not be saved in ${limits.attempts} attempts. Write it less often, or raise limits.attempts.`
    })

  const create = (
    data: SessionData,
    from: Stored | undefined,
    tries: number = 1
  ): Effect.Effect<Stored, SessionError> =>
    Effect.flatMap(records.insert(draft(data), from), (created) => {
      if (created !== undefined) return Effect.succeed(created)
      return tries < limits.attempts ? create(data, from, tries + 1) : Effect.fail(contended())
    })

  // New record first, so that a crash never loses both. Deleting the old one is the step that can lose to a logout.
  const rotate = (base: Stored, data: SessionData): Written =>
    Effect.flatMap(create(data, base), (created) =>
      Effect.flatMap(records.retire(base), (retired) =>
        retired ? Effect.succeed(created) : Effect.as(records.remove(created.key), undefined)
      )
    )

  const afterEnd = (state: State): Written => {
    if (has(state, "Login")) {
      // A login stands on its own credentials. It keeps an anonymous visitor's data, as when the form is sent twice,
      // and nothing of a login that has ended.
      const anonymous = state.base !== undefined && userIdOf(state.base.data) === undefined
      const data = attempt(() => (anonymous ? state.data : replay({}, state.transitions)))
      return Effect.flatMap(data, (data) => create(data, state.base))
    }
    const writes = has(state, "Write", "Clear", "Mark")
    return writes ? Effect.fail(new SessionInterrupted({ reason: "Ended" })) : Effect.succeed(undefined)
  }

  // Only a definite "no" is retried. A call that failed may have been applied, so it is never repeated.
  const swap = (state: State, base: Stored, rotating: boolean, tries: number): Written => {
    if (base.refusal !== undefined && !has(state, "Clear", "Login")) return Effect.fail(base.refusal)
    const write = (data: SessionData): Written => (rotating ? rotate(base, data) : records.replace(base, draft(data)))
    const tried = !isLive(base)
      ? Effect.succeed(undefined)
      : base === state.base
        ? write(state.data)
        : Effect.flatMap(
            attempt(() => replay(base.data, state.transitions)),
            write
          )
    return Effect.flatMap(tried, (written) => {
      if (written !== undefined) return Effect.succeed(written)
      meter(SessionMetrics.conflicts, 1)
      if (tries >= limits.attempts) return Effect.fail(contended())
      return Effect.flatMap(Effect.andThen(backOff(tries), load(base.key)), (newer) =>
        newer === undefined || (newer.seal === "Unreadable" && base.seal !== "Unreadable")
          ? afterEnd(state)
          : swap(state, newer, rotating, tries + 1)
      )
    })
  }

  // Whoever wrote first has extended and resealed the record already, so there is no second try.
  const refresh = (base: Stored, next: Draft): Written =>
    isLive(base) ? records.replace(base, next) : Effect.succeed(undefined)

  const reseal = (base: Stored, data: SessionData): Written => {
    const next = draft(data, base.savedAt)
    const known = Number.isFinite(base.record.expiresAt)
    return refresh(base, known ? { ...next, expiresAt: base.record.expiresAt } : next)
  }

  // If the record is gone, a parallel request may have moved it to a new key, and the logout must follow it there.
  const end = (base: Stored): Effect.Effect<unknown, SessionStoreError> =>
    Effect.flatMap(records.remove(base.key), (removed) => {
      const [index, userId] = [records.index, userIdOf(base.data)]
      if (removed || index === undefined || userId === undefined) return Effect.void
      const moved = Stream.filter(
        index.list(userId),
        (other) => handleOf(other) === handleOf(base) && other.data[names.authHash] === base.data[names.authHash]
      )
      return revoke(index, moved)
    })

  const carryOut = (state: State, plan: Plan): Written => {
    switch (plan._tag) {
      case "Nothing":
        return Effect.succeed(undefined)
      case "Create":
        return create(state.data, undefined)
      case "Flush":
        return Effect.flatMap(plan.base ? end(plan.base) : Effect.void, () =>
          plan.create ? create(state.data, undefined) : Effect.succeed(undefined)
        )
      case "Touch":
        return refresh(plan.base, draft(state.data))
      case "Reseal":
        return reseal(plan.base, state.data)
      case "Update":
      case "Rotate": {
        const from = (latest: Stored): Written => swap(state, latest, plan._tag === "Rotate", 1)
        return records.inCookies === undefined ? queue(plan.base, from) : from(plan.base)
      }
    }
  }

  const counted = (written: Stored | undefined): Stored | undefined => {
    if (written !== undefined) meter(SessionMetrics.saves, 1)
    return written
  }

  return {
    load: (key) => Effect.suspend(() => load(key)),
    commit: (state, plan) =>
      Effect.uninterruptible(
        Effect.map(
          Effect.suspend(() => carryOut(state, plan)),
          counted
        )
      )
  }
}
