// Keeps a client from flooding the log with a line that its requests can cause.
import * as Effect from "#effect/Effect"
import { processWide } from "./bundled.js"

const minute = 60_000

const linesAMinute = 20

/** Says whether a line may be logged at a time, in epoch milliseconds. */
export type LogLimit = (line: string, now: number) => boolean

/** Makes a limit that lets through 20 different lines a minute, each of them once. */
export const makeLogLimit = (): LogLimit => {
  const logged = new Set<string>()
  let since = -Infinity
  return (line, now) => {
    if (Math.abs(now - since) >= minute) {
      since = now
      logged.clear()
    }
    if (logged.has(line) || logged.size >= linesAMinute) return false
    logged.add(line)
    return true
  }
}

/** Logs a warning about a store's set-up, unless that store has had the same one. */
export const warnOnce = (store: object, line: string): Effect.Effect<void> =>
  Effect.suspend(() => {
    const warnings = processWide("warnings", () => new WeakMap<object, Set<string>>())
    const given = warnings.get(store) ?? new Set()
    if (given.has(line)) return Effect.void
    warnings.set(store, given.add(line))
    return Effect.logWarning(line)
  })
