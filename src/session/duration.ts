import { Duration, Option } from "effect"

/** A length of time. A bare number is seconds, as in Django; otherwise a `Duration` or text like `"14 days"`. */
export type Span = Duration.DurationInput

/** A `Duration` or text like `"5 seconds"`; never a bare number, which Effect and Django would read differently. */
export type Interval = Exclude<Duration.DurationInput, number>

/** Reads a `Span` as finite milliseconds, or gives `undefined`. */
export const toMillis = (input: unknown): number | undefined => {
  const text = typeof input === "string" ? input.trim().toLowerCase() : undefined
  const value = text !== undefined && /^-?\d+(\.\d+)?$/.test(text) ? Number(text) : (text ?? input)
  const millis =
    typeof value === "number"
      ? value * 1000
      : Option.getOrUndefined(Option.map(Duration.decodeUnknown(value), Duration.toMillis))
  return Number.isFinite(millis) ? millis : undefined
}
