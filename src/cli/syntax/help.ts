// The text of `help` and `--help`, laid out for 80 columns.
import { wrap } from "../output.js"
import { type CommandName, commandNames, commands, commonFlags, type FlagName, flags } from "./grammar.js"

const row = (term: string, about: string): string => wrap(`  ${term.padEnd(23)}`, about)

const flagRow = (name: FlagName): string => {
  const { about, choices, value } = flags[name]
  const term = value === undefined ? `--${name}` : `--${name} <${value}>`
  return row(term, choices === undefined ? about : `${about} One of: ${choices.join(", ")}.`)
}

const argumentOf = (name: CommandName): string => {
  const { argument } = commands[name]
  if (argument === undefined) return ""
  return argument.required ? ` <${argument.name}>` : ` [<${argument.name}>]`
}

const overview = (): Array<string> => [
  "Usage: effect-session <command> [flags]",
  "",
  "Commands:",
  ...commandNames.map((name) => row(name + argumentOf(name), commands[name].about)),
  "",
  "Flags for any command:",
  ...commonFlags.map(flagRow),
  "",
  "The commands read the same SESSION_* variables as your server.",
  "During a move, FROM_SESSION_* gives those in which the old store differs."
]

const details = (name: CommandName): Array<string> => {
  const { about, flags: own } = commands[name]
  const usage = `Usage: effect-session ${name}${own.length > 0 ? " [flags]" : ""}${argumentOf(name)}`
  return [usage, "", about, ...(own.length > 0 ? ["", "Flags:", ...own.map(flagRow)] : [])]
}

/** The help for one command, or the list of them all. */
export const help = (command: CommandName | undefined): string => (command ? details(command) : overview()).join("\n")
