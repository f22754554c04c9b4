import * as Cause from "#effect/Cause"
import * as Predicate from "#effect/Predicate"
import { SessionDataError, SessionStoreError } from "../session/SessionError.js"

/** Says why a driver failed, less anything that could be a key, a password or data. */
export const explain = (error: unknown): string => {
  let root = error
  for (let depth = 0; depth < 5 && Predicate.hasProperty(root, "cause") && root.cause; depth++) root = root.cause
  const code = Predicate.hasProperty(root, "code") && typeof root.code === "string" ? root.code : ""
  const message = (root instanceof Error ? root.message || root.name : String(root))
    .slice(0, 1000)
    .replace(/\/\/\S*@/g, "//")
    // MySQL and Redis quote values this way, PostgreSQL the other.
    .replace(/'[^]*'|: "[^]*"/, " …")
    .replace(/[\w+=%-]{24,}/g, "…")
  return message.includes(code) ? message : `${code} ${message}`
}

/** The error for a store that could not do something. */
export const unavailable = (operation: string, error: unknown): SessionStoreError =>
  new SessionStoreError({
    reason: "Unavailable",
    message: `The session store could not ${operation} (${explain(error)}). Check that it is running and reachable.`
  })

/** The error for a store that did not do something in time. */
export const timedOut = (operation: string, millis: number): SessionStoreError =>
  new SessionStoreError({
    reason: "Timeout",
    message: `The session store did not ${operation} within ${millis} ms. Check its load, or raise limits.timeout.`
  })

/** Gives any failure of a driver a type, keeping ours as they are. */
export const classify = (operation: string, cause: Cause.Cause<unknown>): SessionStoreError | SessionDataError => {
  const error = Cause.squash(cause)
  return error instanceof SessionStoreError || error instanceof SessionDataError ? error : unavailable(operation, error)
}
