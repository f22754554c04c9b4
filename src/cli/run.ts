// Carries out a command line: parses it, sets up logging, and hands it to the right command.
import * as Effect from "#effect/Effect"
import * as Console from "effect/Console"
import { withLogger } from "#port/logging"
import { check } from "./check/check.js"
import * as Commands from "./commands/commands.js"
import { completions } from "./syntax/completions.js"
import { help } from "./syntax/help.js"
import { findCommand, type Invocation, parse } from "./syntax/parse.js"
import { logLevels } from "./syntax/grammar.js"
import { wizard } from "./syntax/wizard.js"

const dispatch = (version: string, invocation: Invocation): Effect.Effect<void, Error> =>
  Effect.gen(function* () {
    const { argument, command, switches, values } = invocation
    if (values.completions !== undefined) return yield* Console.log(completions(values.completions))
    if (switches.has("help")) return yield* Console.log(help(command))
    if (switches.has("wizard")) {
      const args = yield* wizard(command)
      return args === undefined ? undefined : yield* dispatch(version, yield* parse(args))
    }
    if (switches.has("version")) return yield* Console.log(version)

    const store = { url: values.url, table: values.table, cache: values.cache, prefix: values.prefix }
    switch (command) {
      case undefined:
      case "help":
        return yield* Console.log(help(argument === undefined ? undefined : yield* findCommand(argument)))
      case "secret":
        return yield* Commands.secret
      case "check":
        return yield* check(store, argument)
      case "migrate":
        return yield* Commands.migrate(store, switches.has("print"))
      case "clearsessions":
        return yield* Commands.clearsessions(store)
      case "inspect":
        return yield* Commands.inspect(store, argument ?? "")
      case "list":
        return yield* Commands.list(store, argument ?? "")
      case "revoke":
        return yield* Commands.revoke(store, {
          user: argument,
          handle: values.handle,
          everyone: switches.has("everyone")
        })
    }
  })

/** Runs the command on a process's arguments, less the names of Node and of the script. */
export const run = (version: string, args: ReadonlyArray<string>): Effect.Effect<void, Error> =>
  Effect.flatMap(parse(args), (invocation) => {
    const level = logLevels.find((level) => level === invocation.values["log-level"]) ?? "info"
    return withLogger(dispatch(version, invocation), level, (line) => console.error(`effect-session: ${line}`))
  })
