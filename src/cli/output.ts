// What every part of the command uses to address its user: the error that it prints, wrapped text, and silence.
import type * as Effect from "#effect/Effect"
import * as Data from "effect/Data"
import { withLogger } from "#port/logging"

/** A command line makes no sense, or a command could not do what it was asked. The message says why, in one line. */
export class CommandError extends Data.TaggedError("CommandError")<{ readonly message: string }> {}

const width = 80

/** Breaks text at spaces into lines that fit, with `lead` before the first and as many spaces before the others. */
export const wrap = (lead: string, text: string): string => {
  const lines: Array<string> = []
  let line = ""
  for (const word of text.split(" ")) {
    if (line !== "" && lead.length + line.length + 1 + word.length > width) {
      lines.push(line)
      line = word
    } else {
      line = line === "" ? word : `${line} ${word}`
    }
  }
  return lead + [...lines, line].join(`\n${" ".repeat(lead.length)}`)
}

/** Drops an effect's log lines. They are written for a server's operator, and the command has words of its own. */
export const quietly = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  withLogger(effect, "none", () => {})
