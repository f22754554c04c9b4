// The one place that is told when the library ends a login, or passes one over, without the application asking. It
// counts each such loss and logs why. The troubleshooting page has a row for each reason.
import * as Effect from "#effect/Effect"
import type { Meter } from "#port/runtime"
import * as SessionMetrics from "../driver/SessionMetrics.js"
import { makeLogLimit } from "../session/logLimit.js"
import type { SessionDataError } from "../session/SessionError.js"

/** What the log says of a reason, and how loudly. */
interface Explanation {
  readonly log: (line: string) => Effect.Effect<void>
  readonly what: string
  readonly cure?: string
}

const logSuspicious = (line: string): Effect.Effect<void> =>
  Effect.annotateLogs(Effect.logWarning(line), "security", "SuspiciousSession")

const explanations = {
  Expired: { log: Effect.logDebug, what: "A login expired." },
  OtherAuth: {
    log: Effect.logDebug,
    what: "A login counts as anonymous here, because an Auth of another name made it."
  },
  Replaced: {
    log: Effect.logInfo,
    what: "A login was ended by another Auth's in the same browser, since a session holds only one."
  },
  MaxSessions: { log: Effect.logInfo, what: "A login was ended, because its user has more than maxSessions allows." },
  ImpersonatorGone: {
    log: Effect.logInfo,
    what: "An impersonation was ended, because the login that it began from no longer holds."
  },
  KeyMissed: {
    log: Effect.logInfo,
    what: "A browser sent a key that was replaced some time ago, so the response with the new one never reached it."
  },
  PasswordChanged: {
    log: Effect.logInfo,
    what: "A login was ended, because its user's password hash has changed.",
    cure: "If the password has not, the hash was upgraded or was read from a replica that lags."
  },
  PasswordMissing: {
    log: Effect.logWarning,
    what: "A login was ended, because its user had a password hash and now has none.",
    cure: "Check that the query selects it."
  },
  UserMissing: {
    log: Effect.logWarning,
    what: "A login counts as anonymous, because its backend found no active user.",
    cure: "If there is one, check that the backend does not read from a replica that lags."
  },
  UnknownBackend: {
    log: Effect.logWarning,
    what: "A login counts as anonymous, because its backend is not among this Auth's.",
    cure: "Add that backend, or give its name to one of yours in `aliases`. If it is another Auth's, give that Auth a name."
  },
  UnknownPassword: {
    log: Effect.logWarning,
    what: "A session was logged in by Django, and counts as anonymous because no backend here can check its password.",
    cure: "Use Django.modelBackend, or give Auth.make a passwordHash."
  },
  BadSignature: {
    log: logSuspicious,
    what: "Session data has a bad signature and counts as empty.",
    cure: "If the secret changed, add the old one to SESSION_SECRET_FALLBACKS; otherwise someone has tampered with it."
  },
  Undecodable: {
    log: Effect.logWarning,
    what: "Session data counts as empty:",
    cure: "Check that every process has the same serializer, limits and encrypt."
  },
  StoreFull: {
    log: Effect.logWarning,
    what: "A login was pushed out of the memory store.",
    cure: "Raise its capacity or maxBytes, or use another engine."
  }
} satisfies Record<string, Explanation>

/** Why a login was ended or passed over. */
export type Reason = keyof typeof explanations

/** Every reason. */
export const reasons = Object.keys(explanations) as ReadonlyArray<Reason>

/** A login that was ended or passed over. */
export interface Loss {
  readonly reason: Reason
  /** Absent where the session cannot be read. */
  readonly userId?: string | undefined
  /** A sentence to add to the log line. It must hold no key, secret or session's value. */
  readonly detail?: string | undefined
}

/** Counts and logs a loss. */
export type ReportLoss = (loss: Loss) => Effect.Effect<void>

/** The loss of whatever login is in text that we cannot open. `problem` is absent for a bad signature. */
export const unreadable = (problem: SessionDataError | undefined): Loss =>
  problem === undefined ? { reason: "BadSignature" } : { reason: "Undecodable", detail: problem.message }

/** Makes a store's `ReportLoss`. Each reason has a limit of its own, so that a flood of one hides no other. */
export const makeReportLoss = (meter: Meter, now: () => number): ReportLoss => {
  const limits = new Map(reasons.map((reason) => [reason, makeLogLimit()]))
  return ({ detail, reason, userId }) =>
    Effect.suspend(() => {
      meter(SessionMetrics.lostLogins, reason)
      const { cure, log, what }: Explanation = explanations[reason]
      // An id may be a name that its user chose.
      const user = userId?.slice(0, 200).replace(/\p{C}/gu, "?")
      if (!limits.get(reason)?.(`${user} ${detail}`, now())) return Effect.void
      const line = [what, detail, cure].filter((sentence) => sentence !== undefined).join(" ")
      return Effect.annotateLogs(log(line), user === undefined ? { reason } : { reason, user })
    })
}
