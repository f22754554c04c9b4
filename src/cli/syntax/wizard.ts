// `--wizard`: builds a command line from answers to questions, which go to standard error.
import * as Effect from "#effect/Effect"
import { createInterface } from "node:readline"
import { CommandError } from "../output.js"
import { findCommand } from "./parse.js"
import { type CommandName, commandNames, commands, flags } from "./grammar.js"

const quoted = (word: string): string => (/^[\w:/.=@+-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`)

/** Asks for a command's flags and argument. Gives the arguments to run, or `undefined` if the user declines. */
export const wizard = (given: CommandName | undefined): Effect.Effect<Array<string> | undefined, CommandError> =>
  Effect.gen(function* () {
    const input = yield* Effect.acquireRelease(
      Effect.sync(() => createInterface({ input: process.stdin })),
      (input) => Effect.sync(() => input.close())
    )
    const lines = input[Symbol.asyncIterator]()
    const ask = (question: string): Effect.Effect<string, CommandError> =>
      Effect.gen(function* () {
        process.stderr.write(`${question} `)
        const line = yield* Effect.promise(() => lines.next())
        if (line.done) return yield* new CommandError({ message: "The input ended before the last question." })
        return line.value.trim()
      })

    const command = given ?? (yield* findCommand(yield* ask(`Which command (${commandNames.join(", ")})?`)))
    const args: Array<string> = [command]
    for (const name of commands[command].flags) {
      const isSwitch = flags[name].value === undefined
      const answer = yield* ask(`${flags[name].about}\n--${name} ${isSwitch ? "(y/N)" : "(Enter to leave out)"}:`)
      if (isSwitch && /^y/i.test(answer)) args.push(`--${name}=true`)
      if (!isSwitch && answer !== "") args.push(`--${name}=${answer}`)
    }
    const { argument } = commands[command]
    const answer = argument === undefined ? "" : yield* ask(`The ${argument.name}:`)
    if (answer !== "") args.push("--", answer)

    const verdict = yield* ask(`\n  effect-session ${args.map(quoted).join(" ")}\n\nRun it (Y/n)?`)
    return /^(y|$)/i.test(verdict) ? args : undefined
  }).pipe(Effect.scoped)
