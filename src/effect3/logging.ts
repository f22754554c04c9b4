// The command's logger on Effect 3. Effect 4's twin has the same exports.
import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import * as HashSet from "effect/HashSet"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"

const levels = {
  all: LogLevel.All,
  trace: LogLevel.Trace,
  debug: LogLevel.Debug,
  info: LogLevel.Info,
  warning: LogLevel.Warning,
  error: LogLevel.Error,
  fatal: LogLevel.Fatal,
  none: LogLevel.None
}

/** Runs an effect with `write` as its only logger, from a level up. */
export const withLogger = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  level: keyof typeof levels,
  write: (line: string) => void
): Effect.Effect<A, E, R> => {
  const logger = Logger.make(({ message }) => write(String(message)))
  return effect.pipe(
    Logger.withMinimumLogLevel(levels[level]),
    Effect.locally(FiberRef.currentLoggers, HashSet.make(logger))
  )
}
