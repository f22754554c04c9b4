// Reads the lengths of time that options and `setExpiry` take.
import * as Duration from "#effect/Duration"
import * as Option from "#effect/Option"

/** A length of time. A bare number is seconds, as in Django; otherwise a `Duration` or text like `"14 days"`. */
export type Span = Duration.Input

/** A `Duration` or text like `"5 seconds"`; never a bare number, which Effect and Django would read differently. */
export type Interval = Exclude<Duration.Input, number>

const units = /^(weeks|days|hours|minutes|seconds|milliseconds|microseconds|nanoseconds)$/

// Effect 4 takes any object for a duration, so a mistyped `{ day: 1 }` would be zero.
const isMistyped = (input: unknown): boolean => {
  if (typeof input !== "object" || input === null || Duration.isDuration(input)) return false
  if (Array.isArray(input)) return input.length !== 2 || !input.every(Number.isFinite)
  const parts = Object.entries(input)
  return parts.length === 0 || !parts.every(([unit, amount]) => units.test(unit) && Number.isFinite(amount ?? 0))
}

/** Reads a `Span` as finite milliseconds, or gives `undefined`. */
export const toMillis = (input: unknown): number | undefined => {
  if (isMistyped(input)) return undefined
  const text = typeof input === "string" ? input.trim().toLowerCase() : undefined
  const value = text !== undefined && /^-?\d+(\.\d+)?$/.test(text) ? Number(text) : (text ?? input)
  const millis =
    typeof value === "number"
      ? value * 1000
      : Option.getOrUndefined(Option.map(Duration.fromInput(value as Duration.Input), Duration.toMillis))
  return Number.isFinite(millis) ? millis : undefined
}

/** The time from one instant to another, in epoch milliseconds. It is never negative, as Effect 4's durations can be. */
export const timeBetween = (from: number, to: number): Duration.Duration => Duration.millis(Math.max(0, to - from))
