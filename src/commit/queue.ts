// Lines up this process's commits to one session, so that they do not all conflict and try again. The queue only saves
// work: the compare-and-swap keeps every commit right without it.
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { type SessionError, SessionStoreError } from "../session/SessionError.js"
import type { Stored } from "../session/found.js"
import type { CommitResult } from "./parts.js"

type Committing = Effect.Effect<CommitResult, SessionError>

/** Runs commits to one record in turn, each starting from what the one before it wrote. */
export type CommitQueue = (base: Stored, commit: (latest: Stored) => Committing) => Committing

/** What a commit hands to the next: the record it wrote, an outage, or nothing of use. */
type Handover = Stored | SessionStoreError | undefined

interface Line {
  readonly waiting: Array<(handover: Handover) => void>
  /** How many commits have finished, which tells a waiter whether the line is moving. */
  finished: number
}

/**
 * Waits for a turn, and gives `"Stuck"` instead if the line stops moving. The promise and the timer are native, because
 * on Cloudflare Workers a promise is the only way that one request may wake another.
 */
const waitIn = (line: Line, patience: number): Promise<Handover | "Stuck"> => {
  let timer: ReturnType<typeof setInterval>
  const turn = new Promise<Handover | "Stuck">((resolve) => {
    line.waiting.push(resolve)
    let finished = line.finished
    timer = setInterval(() => {
      if (line.finished === finished && line.waiting.includes(resolve)) {
        line.waiting.splice(line.waiting.indexOf(resolve), 1)
        resolve("Stuck")
      }
      finished = line.finished
    }, patience)
  })
  return turn.finally(() => clearInterval(timer))
}

/**
 * Builds a queue; its callers must be uninterruptible.
 *
 * A commit leaves a line that has not moved for `patience` milliseconds. The one at the front may be waiting for
 * something that a later one holds, such as SQLite's only connection during a transaction.
 */
export const makeQueue = (patience: number): CommitQueue => {
  const lines = new Map<string, Line>()

  const close = (id: string, line: Line): void => {
    if (lines.get(id) === line) lines.delete(id)
  }

  const atFront = (id: string, line: Line, commit: Committing): Committing => {
    const handOver = (handover: Handover): void => {
      line.finished++
      const next = line.waiting.shift()
      if (next === undefined) close(id, line)
      else next(handover)
    }
    return Effect.matchCauseEffect(commit, {
      onSuccess: (result) => {
        handOver(result._tag === "Saved" && result.stored.id === id ? result.stored : undefined)
        return Effect.succeed(result)
      },
      onFailure: (cause) => {
        const error = Option.getOrUndefined(Cause.findErrorOption(cause))
        // An outage fails the whole line at once, so that nobody waits out one timeout after another.
        handOver(error instanceof SessionStoreError && error.reason !== "Contention" ? error : undefined)
        return Effect.failCause(cause)
      }
    })
  }

  const join: CommitQueue = (base, commit) => {
    const from = (handover: Handover): Committing =>
      handover instanceof SessionStoreError ? Effect.fail(handover) : Effect.suspend(() => commit(handover ?? base))
    const line = lines.get(base.id)
    if (line === undefined) {
      const started: Line = { waiting: [], finished: 0 }
      lines.set(base.id, started)
      return atFront(base.id, started, from(undefined))
    }
    const turn = waitIn(line, patience)
    return Effect.flatMap(
      Effect.promise(() => turn),
      (handover) => {
        if (handover !== "Stuck") return atFront(base.id, line, from(handover))
        // The commit at the front may never end, as when a Worker's request is cancelled. Later ones start a new line.
        close(base.id, line)
        return commit(base)
      }
    )
  }

  return (base, commit) => Effect.suspend(() => join(base, commit))
}
