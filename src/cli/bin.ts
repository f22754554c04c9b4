#!/usr/bin/env node
import { ValidationError } from "@effect/cli"
import { NodeContext, NodeRuntime } from "@effect/platform-node"
import { Cause, Console, Effect, Logger } from "effect"
import { createRequire } from "node:module"
import { run } from "./commands.js"

const { version } = createRequire(import.meta.url)("../../package.json") as { version: string }

const report = (cause: Cause.Cause<unknown>): Effect.Effect<void> => {
  const error = Cause.squash(cause)
  // The parser prints its own errors.
  if (Cause.isInterruptedOnly(cause) || ValidationError.isValidationError(error)) return Effect.void
  return Console.error(
    Cause.isFailure(cause) && error instanceof Error ? `effect-session: ${error.message}` : Cause.pretty(cause)
  )
}

// Standard output is for results alone.
const logger = Logger.make(({ message }) => console.error(`effect-session: ${String(message)}`))

run(version, process.argv).pipe(
  Effect.tapErrorCause(report),
  Effect.provide([NodeContext.layer, Logger.replace(Logger.defaultLogger, logger)]),
  NodeRuntime.runMain({ disableErrorReporting: true, disablePrettyLogger: true })
)
