// Decides whether a session needs committing, and what kind of commit that is.
import { deadline, type Policy } from "./expiry.js"
import { names, startedOf } from "./reserved.js"
import { hasData, isOutdated, type Session, stateOf } from "./state.js"
import type { Found, Stored } from "./found.js"

/**
 * `Save` stores the session's transitions, and `End` carries out only its flush. `Touch` extends the session and
 * `Reseal` writes it again as it is; those two are housekeeping, and it is no error to miss one.
 */
export type Plan = "Nothing" | "Save" | "End" | "Touch" | "Reseal"

/** Tests whether a response with this status saves the session; 499 is a client that disconnected. */
export const saves = (status: number): boolean => status < 499

/** When the browser drops the session's cookie. */
export const cookieDeadline = ({ data, record }: Stored): number => {
  const noted = data[names.cookie]
  return typeof noted === "number" ? noted : record.expiresAt
}

/** Tests whether sliding expiry should extend a session, and its cookie, now. */
export const touchIsDue = (stored: Stored, policy: Policy, now: number): boolean => {
  if (policy.saveEveryRequest) return true
  if (policy.touchEvery === undefined) return false
  const next = deadline(stored.data, policy, now)
  // The wait is at most half the session's life, or one that is shorter than the interval would never slide.
  return Math.abs(next - cookieDeadline(stored)) >= Math.min(policy.touchEvery, (next - now) / 2)
}

/** The longest that a request is expected to run, in milliseconds. A deadline further off than this needs no timer. */
const longestRequest = 86_400_000

/**
 * With sliding expiry, a request counts as activity from when it reads the session, but the touch waits for its
 * response. This gives the milliseconds after which a request that is still running should touch without waiting.
 */
export const touchBeforeDeadline = (
  found: Found | undefined,
  settings: { readonly expiry: Policy; readonly limits: { readonly timeout: number } },
  now: number
): number | undefined => {
  if (found?._tag !== "Stored" || !touchIsDue(found, settings.expiry, now)) return undefined
  const left = found.record.expiresAt - now
  return left < longestRequest ? left - Math.min(settings.limits.timeout, left / 2) : undefined
}

const needsNewKey = (session: Session): boolean => {
  const { base, status } = stateOf(session)
  return status === "Flushed" || status === "Rotating" || base === undefined || base._tag === "Unreadable"
}

/** The part of a plan that the client need not hear of, and so can be carried out after the response's headers. */
export const partWithoutCookie = (planned: Plan, session: Session, inCookies: boolean): Plan => {
  // An outdated cookie cannot be removed now, but this connection can stop trusting it, as every later request will.
  if (inCookies) return planned === "End" && isOutdated(session) ? "End" : "Nothing"
  if (planned !== "Save" || !needsNewKey(session)) return planned
  // What was written after a flush needs a cookie, but the flush does not.
  return session.status === "Flushed" ? "End" : "Nothing"
}

/** Decides what to commit for a response with this status. */
export const plan = (session: Session, policy: Policy, now: number, status: number, passive: boolean): Plan => {
  const { base, history } = stateOf(session)
  if (session.status === "Flushed") return saves(status) && hasData(session) ? "Save" : "End"
  if (!saves(status)) return "Nothing"
  if (base === undefined || base._tag === "Unreadable") return hasData(session) ? "Save" : "Nothing"
  if (session.status === "Modified" || session.status === "Rotating") return "Save"
  if (base._tag === "Moved") return "Nothing"
  if (!passive && touchIsDue(base, policy, now)) return "Touch"
  const unstarted = policy.absoluteAge !== undefined && startedOf(base.data) === undefined
  return base.stale || unstarted || history.has("Upkeep") ? "Reseal" : "Nothing"
}
