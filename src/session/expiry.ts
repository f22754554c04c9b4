// When a session expires, from the site's policy and its own setting.
import * as DateTime from "#effect/DateTime"
import { type Span, toMillis } from "./duration.js"
import type { Found, Stored } from "./found.js"
import { badData } from "./refusals.js"
import { names, startedOf } from "./reserved.js"
import type { SessionData } from "./value.js"

/** The site-wide expiry settings, with times in milliseconds. */
export interface Policy {
  readonly age: number
  readonly atBrowserClose: boolean
  readonly saveEveryRequest: boolean
  readonly touchEvery: number | undefined
  readonly absoluteAge: number | undefined
}

/** A session's own expiry: a span of inactivity, an instant, the browser closing, or the site's default. */
export type Expiry = Span | Date | DateTime.DateTime | "browser-close" | "default"

// The end of the year 9999, less a day for time zones: the last that SQL, cookies and Python all accept.
const lastInstant = Date.UTC(9999, 11, 31)

/** A date of either kind, in epoch milliseconds. */
export const instantOf = (date: Date | DateTime.DateTime): number =>
  date instanceof Date ? date.getTime() : DateTime.toEpochMillis(date)

/** Warns of a number of seconds that is over 31 years, since it was more likely meant as a time since 1970. */
export const mistakeIn = (expiry: Expiry): string | undefined =>
  typeof expiry === "number" && expiry >= 1e9
    ? `setExpiry took ${expiry} as seconds from now, which is over 31 years. ` +
      'For an instant, pass new Date(milliseconds), and for a span, a duration such as "1 hour".'
    : undefined

/** Gives an expiry its stored form, which is Django's: seconds, 0, or ISO text. */
export const encodeExpiry = (expiry: Expiry): number | string | undefined => {
  if (expiry === "default") return undefined
  if (expiry === "browser-close") return 0
  if (expiry instanceof Date || DateTime.isDateTime(expiry)) {
    const at = instantOf(expiry)
    if (at >= 0) return new Date(Math.min(at, lastInstant)).toISOString()
  } else {
    const millis = toMillis(expiry)
    // Only the number 0 means the browser closing. A Duration that has run out is clamped to zero, and has expired.
    if (millis !== undefined) return millis / 1000 || (expiry === 0 ? 0 : -1)
  }
  const forms = 'seconds, a finite Duration, a date from 1970 on, "browser-close" or "default"'
  throw badData("Invalid", [names.expiry], `must be ${forms}.`)
}

/** The stored form of an expiry that may replace a session's own: `undefined` if there is none, and `null` for the default. */
export const encodeOverride = (expiry: Expiry | undefined): number | string | null | undefined =>
  expiry === undefined ? undefined : (encodeExpiry(expiry) ?? null)

/** When a session saved at `savedAt` expires, in epoch milliseconds. */
export const expiryOf = (
  data: SessionData,
  policy: Policy,
  savedAt: number,
  custom: unknown = data[names.expiry]
): number => {
  let own = NaN
  if (typeof custom === "string") own = Date.parse(custom)
  // Zero is about the cookie alone: it ends with the browser, and the record lives as long as any other.
  if (typeof custom === "number" && custom !== 0) own = savedAt + custom * 1000
  const idle = Number.isNaN(own) ? savedAt + policy.age : own
  const limit = policy.absoluteAge === undefined ? Infinity : (startedOf(data) ?? savedAt) + policy.absoluteAge
  return Math.max(0, Math.floor(Math.min(idle, limit, lastInstant)))
}

/**
 * When a stored session stops opening. Its data has a say as well as its record: Django's caches store no expiry, and an
 * absolute limit may have been lowered since the save.
 */
export const endOf = ({ data, record }: Stored, policy: Policy): number => {
  const custom = data[names.expiry]
  if (typeof custom === "number" && custom < 0) return 0
  const instant = typeof custom === "string" ? Date.parse(custom) : NaN
  const limit = (startedOf(data) ?? Infinity) + (policy.absoluteAge ?? Infinity)
  return Math.min(record.expiresAt, Number.isNaN(instant) ? Infinity : instant, limit)
}

/** Whether the session's cookie ends with the browser. */
export const endsWithBrowser = (data: SessionData, policy: Policy): boolean => {
  const custom = data[names.expiry]
  return custom === undefined || custom === null ? policy.atBrowserClose : custom === 0
}

/** Starts the absolute limit's clock, where there is a limit and it has not started. */
export const withStart = (data: SessionData, policy: Policy, now: number): SessionData =>
  policy.absoluteAge === undefined || startedOf(data) !== undefined ? data : { ...data, [names.started]: now }

/** When the browser drops the session's cookie. */
export const cookieExpiry = ({ data, record }: Stored): number => {
  const noted = data[names.cookie]
  return typeof noted === "number" ? noted : record.expiresAt
}

/** A policy under which a read extends a session, at the latest when half of its life has gone. */
export const sliding = (policy: Policy): Policy => ({ ...policy, touchEvery: policy.touchEvery ?? Infinity })

/** Tests whether sliding expiry should extend a session now. `lapsesAt` is its cookie's expiry, unless that cannot be renewed. */
export const touchIsDue = (
  stored: Stored,
  policy: Policy,
  now: number,
  lapsesAt: number = cookieExpiry(stored)
): boolean => {
  if (policy.saveEveryRequest) return true
  if (policy.touchEvery === undefined) return false
  const next = expiryOf(stored.data, policy, now)
  // The wait is at most half the session's life, or one that is shorter than the interval would never slide.
  return Math.abs(next - lapsesAt) >= Math.min(policy.touchEvery, (next - now) / 2)
}

/** The longest that a request is expected to run, in milliseconds. An expiry further off than this needs no timer. */
const longestRequest = 86_400_000

/**
 * With sliding expiry, a request counts as activity from when it reads the session, but the touch waits for its
 * response. This gives the milliseconds after which a request that is still running should touch without waiting.
 */
export const touchBeforeExpiry = (
  found: Found | undefined,
  settings: { readonly expiry: Policy; readonly limits: { readonly timeout: number } },
  now: number
): number | undefined => {
  if (found?._tag !== "Stored" || !touchIsDue(found, settings.expiry, now)) return undefined
  const left = found.record.expiresAt - now
  return left < longestRequest ? left - Math.min(settings.limits.timeout, left / 2) : undefined
}
