// Turns a process's arguments into an invocation. Node's `parseArgs` splits them up, and this module judges the pieces,
// because scripts may use spellings that its strict mode refuses: `--print yes`, and ids that start with a dash.
import * as Effect from "#effect/Effect"
import { parseArgs } from "node:util"
import { CommandError } from "../output.js"
import { type CommandName, commandNames, commands, type FlagName, flags, flagsOf } from "./grammar.js"

/** What a command line asks for. */
export interface Invocation {
  readonly command: CommandName | undefined
  readonly argument: string | undefined
  /** The flags that were given a value. */
  readonly values: Readonly<Partial<Record<FlagName, string>>>
  /** The switches that are on. */
  readonly switches: ReadonlySet<FlagName>
}

/** A flag as it was typed, or a word that is no flag. */
type Piece =
  | { readonly _tag: "Flag"; readonly name: string; readonly value: string | undefined }
  | { readonly _tag: "Word"; readonly value: string }

const yes = ["true", "1", "y", "yes", "on"]
const no = ["false", "0", "n", "no", "off"]

const isFlagName = (name: string): name is FlagName => Object.hasOwn(flags, name)

const refuse = (message: string): Effect.Effect<never, CommandError> => Effect.fail(new CommandError({ message }))

const split = (args: ReadonlyArray<string>): Array<Piece> => {
  const [first, second] = args
  if (first === undefined) return []
  if (first === "--") return args.slice(1).map((value) => ({ _tag: "Word", value }))
  if (first === "-h") return split(["--help", ...args.slice(1)])

  // One argument at a time, since only our table knows whether the next one is this flag's value.
  const [token] = parseArgs({ args: [first], strict: false, tokens: true }).tokens
  const isLongFlag = token?.kind === "option" && /^--[a-z][a-z-]*$/i.test(token.rawName)
  if (!isLongFlag) return [{ _tag: "Word", value: first }, ...split(args.slice(1))]

  const name = token.name.toLowerCase()
  const takesText = isFlagName(name) && flags[name].value !== undefined
  // `revoke --everyone 1` may as well name user 1, and a wrong guess there would end every session.
  const mayBeUser = name === "everyone" && second?.length === 1
  const isAnswer = [...yes, ...no].includes(second ?? "") && !mayBeUser
  const takesNext = token.value === undefined && (takesText || isAnswer)
  return [{ _tag: "Flag", name, value: takesNext ? second : token.value }, ...split(args.slice(takesNext ? 2 : 1))]
}

/** Finds a command by its name, in any letter case. */
export const findCommand = (word: string): Effect.Effect<CommandName, CommandError> => {
  const command = commandNames.find((name) => name === word.toLowerCase())
  // The word is not quoted, since a slip can put a URL or a session key in its place.
  return command ? Effect.succeed(command) : refuse(`No such command. Use one of: ${commandNames.join(", ")}.`)
}

/** Reads a command line, or says what is wrong with it. */
export const parse = (args: ReadonlyArray<string>): Effect.Effect<Invocation, CommandError> =>
  Effect.gen(function* () {
    const pieces = split(args)
    const [first, argument, extra] = pieces.flatMap((piece) => (piece._tag === "Word" ? [piece.value] : []))
    const command = first === undefined ? undefined : yield* findCommand(first)
    const seeHelp = `See \`effect-session help${command === undefined ? "" : ` ${command}`}\`.`

    const values: Partial<Record<FlagName, string>> = {}
    const switches = new Set<FlagName>()
    for (const piece of pieces) {
      if (piece._tag === "Word") continue
      const { name, value } = piece
      if (!isFlagName(name) || !flagsOf(command).includes(name)) {
        return yield* refuse(`--${name} is not a flag of ${command ?? "effect-session"}. ${seeHelp}`)
      }
      const { choices, value: valueName } = flags[name]
      if (valueName === undefined) {
        if (value === undefined || yes.includes(value)) switches.add(name)
        else if (!no.includes(value)) return yield* refuse(`--${name} takes no value, or else true or false.`)
        continue
      }
      if (value === undefined) return yield* refuse(`--${name} needs a value. ${seeHelp}`)
      if (choices?.includes(value) === false) return yield* refuse(`--${name} must be one of: ${choices.join(", ")}.`)
      if (values[name] !== undefined && choices === undefined) return yield* refuse(`--${name} is given twice.`)
      values[name] = value
    }

    const invocation = { command, argument, values, switches }
    const runs = !switches.has("help") && !switches.has("version") && !switches.has("wizard") && !values.completions
    if (command === undefined || !runs) return invocation
    const wanted = commands[command].argument
    if (wanted?.required && argument === undefined) {
      return yield* refuse(`${command} needs a ${wanted.name}. ${seeHelp}`)
    }
    if ((wanted ? extra : argument) !== undefined) {
      return yield* refuse(`${command} takes ${wanted ? `one ${wanted.name}` : "no argument"}. ${seeHelp}`)
    }
    return invocation
  })
