// The names in a session that belong to the library, and what they say.
import type { SessionData } from "./value.js"

/** The names this library stores. The first five are Django's. */
export const names = {
  expiry: "_session_expiry",
  userId: "_auth_user_id",
  backend: "_auth_user_backend",
  authHash: "_auth_user_hash",
  csrfToken: "_csrftoken",
  /** When the absolute limit started counting: the last login, or else the first save. */
  started: "_session_started",
  /** Identifies a login across key rotations. */
  handle: "_session_handle",
  device: "_session_device",
  /** The name of the `Auth` that made the login, if it has one. */
  auth: "_session_auth",
  /** Who logged in as the user, if it was someone else. */
  impersonator: "_session_impersonator",
  /** The impersonator's own login, if the impersonation replaced it. */
  staff: "_session_staff",
  /** Makes a record the anchor of an impersonation. */
  anchor: "_session_anchor",
  /** Where a login stands among its user's, if `started` would put it before an earlier one. */
  order: "_session_order",
  /** Set when the auth hash is of a password that the login's own backend does not know. */
  borrowed: "_session_borrowed",
  /** The keys that the auth hash may have been made with, if the session has outlived their secrets. */
  formerKeys: "_session_former_keys",
  /** The auth hashes that a change of password in this session is about to make right. */
  nextHashes: "_session_next_hashes",
  /** A login that waits for its second step. */
  pending: "_session_pending",
  /** When the browser's cookie lapses, if the record was extended by a save that could not renew it. */
  cookie: "_session_cookie",
  /** When each of the fields that expire by themselves does. */
  deadlines: "_session_deadlines",
  /** Makes a record the marker of a rotated key. */
  moved: "_session_moved",
  /** Makes a record the copy of a session that a move has yet to finish carrying over. */
  claim: "_session_claim",
  /** The exact instant behind a `_session_expiry` that had to be written as seconds for Django. */
  instant: "_session_instant"
} as const

const leasePrefix = "_session_lease:"

/** The name under which `CurrentSession.once` keeps its lease on a field. */
export const leaseName = (field: string): string => leasePrefix + field

/** Tests for a name that `leaseName` made. */
export const isLease = (name: string): boolean => name.startsWith(leasePrefix)

/** Tests for a name that belongs to the framework; `__proto__` and its like, with two underscores, do not. */
export const isReserved = (name: string): boolean => name.startsWith("_") && !/^__.+__$/.test(name)

/** The id of the user a session is logged in as; Django accepts an integer too. */
export const userIdOf = (data: SessionData): string | undefined => {
  const id = data[names.userId]
  return typeof id === "string" || typeof id === "number" || typeof id === "bigint" ? String(id) : undefined
}

/** When a session's absolute limit started counting, in epoch milliseconds. */
export const startedOf = (data: SessionData): number | undefined => {
  const started = data[names.started]
  return typeof started === "number" ? started : undefined
}

/** How the handle of a login that Django made begins, if it has had to be stored. */
export const djangoHandle = "Django"

/** Tests for a login that this library made, and not Django. */
export const isOwnLogin = (data: SessionData): boolean => {
  const handle = data[names.handle]
  return typeof handle === "string" && !handle.startsWith(djangoHandle)
}

/** The id of whoever logged in on the user's behalf, if anyone did. */
export const impersonatorOf = (data: SessionData): string | undefined => {
  const id = data[names.impersonator]
  return typeof id === "string" ? id : undefined
}

/** The name of the `Auth` that a login belongs to. One with no name, as Django's, belongs to the unnamed `Auth`. */
export const authOf = (data: SessionData): string | undefined => {
  const name = data[names.auth]
  return typeof name === "string" ? name : undefined
}

/** When a session was logged in; unknown for a login that Django made. */
export const loginTimeOf = (data: SessionData): number | undefined => (isOwnLogin(data) ? startedOf(data) : undefined)
