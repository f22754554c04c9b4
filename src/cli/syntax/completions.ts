// The scripts that `--completions` prints, with which a shell completes commands and their flags.
import { type CommandName, commandNames, commands, flags, flagsOf } from "./grammar.js"

const dashed = (command: CommandName | undefined): Array<string> => flagsOf(command).map((name) => `--${name}`)

// Bash and zsh spell a `case` alike, and differ in how they offer the words.
const cases = (offer: (words: string) => string): Array<string> => [
  ...commandNames.map((name) => `    ${name}) ${offer(dashed(name).join(" "))} ;;`),
  `    *) ${offer([...commandNames, ...dashed(undefined)].join(" "))} ;;`
]

const bash = (): Array<string> => [
  "_effect_session() {",
  '  local typed="${COMP_WORDS[COMP_CWORD]}" command=""',
  '  [ "$COMP_CWORD" -gt 1 ] && command="${COMP_WORDS[1]}"',
  '  case "$command" in',
  ...cases((words) => `COMPREPLY=($(compgen -W "${words}" -- "$typed"))`),
  "  esac",
  "}",
  "complete -o default -F _effect_session effect-session"
]

const zsh = (): Array<string> => [
  "#compdef effect-session",
  "_effect-session() {",
  '  local command=""',
  '  (( CURRENT > 2 )) && command="${words[2]}"',
  '  case "$command" in',
  ...cases((words) => `compadd -- ${words}`),
  "  esac",
  "}",
  // The script may be sourced, or saved in `fpath`, where it runs as the completion function itself.
  'if [ "${funcstack[1]}" = _effect-session ]; then _effect-session "$@"; else compdef _effect-session effect-session; fi'
]

const fish = (): Array<string> =>
  commandNames.flatMap((name) => [
    `complete -c effect-session -f -n __fish_use_subcommand -a ${name} -d "${commands[name].about}"`,
    ...flagsOf(name).map((flag) => {
      const takesValue = flags[flag].value === undefined ? "" : " -r"
      return `complete -c effect-session -n "__fish_seen_subcommand_from ${name}" -l ${flag}${takesValue}`
    })
  ])

/** The completion script for a shell; `sh` gets bash's. */
export const completions = (shell: string): string =>
  (shell === "fish" ? fish() : shell === "zsh" ? zsh() : bash()).join("\n")
