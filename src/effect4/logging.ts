// The command's logger on Effect 4. Effect 3's twin has the same exports.
import * as Effect from "effect/Effect"
import * as Logger from "effect/Logger"
import * as References from "effect/References"

const levels = {
  all: "All",
  trace: "Trace",
  debug: "Debug",
  info: "Info",
  warning: "Warn",
  error: "Error",
  fatal: "Fatal",
  none: "None"
} as const

/** Runs an effect with `write` as its only logger, from a level up. */
export const withLogger = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  level: keyof typeof levels,
  write: (line: string) => void
): Effect.Effect<A, E, R> => {
  const logger = Logger.make(({ message }) => write(String(message)))
  return effect.pipe(
    Effect.provideService(References.MinimumLogLevel, levels[level]),
    Effect.provide(Logger.layer([logger]))
  )
}
