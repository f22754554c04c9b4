import type { SessionData } from "./value.js"

/** The names this library stores. All but the last four are Django's. */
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
  /** The exact instant behind a `_session_expiry` that had to be written as seconds for Django. */
  instant: "_session_instant"
} as const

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

/** When a session was logged in; unknown for a login that Django made, which has no handle. */
export const loginTimeOf = (data: SessionData): number | undefined =>
  data[names.handle] === undefined ? undefined : startedOf(data)
