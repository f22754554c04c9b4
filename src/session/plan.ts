import { deadline, type Policy } from "./expiry.js"
import { startedOf } from "./reserved.js"
import { type Session, stateOf, type Stored } from "./state.js"

/** What to commit for a session. */
export type Plan =
  | { readonly _tag: "Nothing" | "Create" }
  /** Ends `base`, then creates a session from what was written since the flush. */
  | { readonly _tag: "Flush"; readonly base: Stored | undefined; readonly create: boolean }
  /** `Touch` extends the session and `Reseal` does not; neither is an error when missed. */
  | { readonly _tag: "Update" | "Rotate" | "Touch" | "Reseal"; readonly base: Stored }

const nothing: Plan = { _tag: "Nothing" }

const touchIsDue = (base: Stored, policy: Policy, now: number): boolean => {
  if (policy.saveEveryRequest) return true
  if (policy.touchEvery === undefined) return false
  const next = deadline(base.data, policy, now)
  // Half the life that is left caps the wait, or a session shorter than the interval would never slide.
  return Math.abs(next - base.record.expiresAt) >= Math.min(policy.touchEvery, (next - now) / 2)
}

/** Decides what to commit, given the response's status; 499 is a client that disconnected. */
export const plan = (session: Session, policy: Policy, now: number, status: number, passive: boolean): Plan => {
  const state = stateOf(session)
  const { base } = state
  const succeeded = status < 499
  if (state.status === "Flushed") {
    return { _tag: "Flush", base, create: succeeded && Object.keys(state.data).length > 0 }
  }
  if (!succeeded) return nothing
  if (base === undefined) return Object.keys(state.data).length > 0 ? { _tag: "Create" } : nothing
  if (state.status === "Rotating") return { _tag: "Rotate", base }
  if (state.status === "Modified") return { _tag: "Update", base }
  if (base.seal === "Unreadable") return nothing
  if (!passive && touchIsDue(base, policy, now)) return { _tag: "Touch", base }
  const unstarted = policy.absoluteAge !== undefined && startedOf(base.data) === undefined
  return base.seal === "Stale" || state.transitions.length > 0 || unstarted ? { _tag: "Reseal", base } : nothing
}
