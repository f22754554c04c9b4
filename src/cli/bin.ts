#!/usr/bin/env node
// The `effect-session` process: its signals, its error message and its exit code.
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import * as Option from "#effect/Option"
import { createRequire } from "node:module"
import { constants } from "node:os"
import { run } from "./run.js"

const { version } = createRequire(import.meta.url)("../../package.json") as { version: string }

// The first signal interrupts the command, which closes its connections. A second one ends the process at once.
const interruption = new AbortController()
for (const signal of ["SIGINT", "SIGTERM"] as const) {
  process.once(signal, () => {
    process.exitCode = 128 + constants.signals[signal]
    interruption.abort()
  })
}

// A reader such as `head` may stop listening, which is no failure of the command.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error
})

const exit = await Effect.runPromiseExit(run(version, process.argv.slice(2)), { signal: interruption.signal })

if (exit._tag === "Failure" && !interruption.signal.aborted) {
  const error = Cause.findErrorOption(exit.cause)
  console.error(Option.isSome(error) ? `effect-session: ${error.value.message}` : Cause.pretty(exit.cause))
  process.exitCode = 1
}

// A connection to a server that never answers would keep the process alive, so it exits once its output has gone.
process.stdout.write("", () => process.stderr.write("", () => process.exit()))
