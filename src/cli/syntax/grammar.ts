// What the command line may hold. The parser, the help, the completions and the wizard all read these tables.

/** One flag. */
export interface Flag {
  /** What its value is called in the help. A flag without one is a switch. */
  readonly value?: string
  readonly choices?: ReadonlyArray<string>
  readonly about: string
}

/** The levels of `--log-level`, from the most talkative to the least. */
export const logLevels = ["all", "trace", "debug", "info", "warning", "error", "fatal", "none"] as const

const flagTable = {
  url: { value: "url", about: "The store, such as sqlite:app.db or redis://localhost. Default: SESSION_ENGINE." },
  table: { value: "name", about: "The SQL table. Default: SESSION_TABLE, or the engine's own." },
  cache: { value: "url", about: "The cache in front of an SQL store. Default: SESSION_CACHE." },
  prefix: {
    value: "text",
    about: "The key prefix in Redis or memcached. Default: SESSION_KEY_PREFIX, or the engine's own."
  },
  print: { about: "Print the statements instead of running them." },
  handle: { value: "handle", about: "End only this one of the user's sessions, as shown by list." },
  everyone: { about: "End every session, instead of one user's." },
  help: { about: "Show the help. Also -h." },
  version: { about: "Show the version." },
  "log-level": { value: "level", choices: logLevels, about: "The least that is logged. Default: info." },
  completions: { value: "shell", choices: ["sh", "bash", "fish", "zsh"], about: "Print a completion script." },
  wizard: { about: "Build a command by answering questions." }
} satisfies Record<string, Flag>

/** The name of a flag, without its dashes. */
export type FlagName = keyof typeof flagTable

/** Every flag. */
export const flags: Readonly<Record<FlagName, Flag>> = flagTable

/** The flags that go with any command, or with none. */
export const commonFlags: ReadonlyArray<FlagName> = ["help", "version", "log-level", "completions", "wizard"]

/** One command. */
export interface Command {
  readonly about: string
  readonly flags: ReadonlyArray<FlagName>
  readonly argument?: { readonly name: string; readonly required: boolean }
}

const storeFlags = ["url", "table", "cache", "prefix"] as const

const commandTable = {
  secret: { about: "Print a new value for SESSION_SECRET.", flags: [] },
  check: {
    about: "Try the store, and whether its sessions open.",
    flags: storeFlags,
    argument: { name: "cookie", required: false }
  },
  migrate: { about: "Create the SQL table and indexes that are missing.", flags: ["url", "table", "print"] },
  clearsessions: { about: "Delete expired sessions. Silent, except on a terminal.", flags: storeFlags },
  inspect: {
    about: "Print a session as JSON, given its key or its text.",
    flags: storeFlags,
    argument: { name: "key or text", required: true }
  },
  list: { about: "Print a user's sessions as JSON.", flags: storeFlags, argument: { name: "user id", required: true } },
  revoke: {
    about: "End a user's sessions, one of them, or everyone's.",
    flags: [...storeFlags, "handle", "everyone"],
    argument: { name: "user id", required: false }
  },
  help: { about: "Show a command's flags.", flags: [], argument: { name: "command", required: false } }
} satisfies Record<string, Command>

/** The name of a command. */
export type CommandName = keyof typeof commandTable

/** Every command, in the order of the help. */
export const commands: Readonly<Record<CommandName, Command>> = commandTable

/** The names of the commands. */
export const commandNames = Object.keys(commands) as ReadonlyArray<CommandName>

/** The flags that a command takes, the common ones included. */
export const flagsOf = (command: CommandName | undefined): ReadonlyArray<FlagName> =>
  command === undefined ? commonFlags : [...commands[command].flags, ...commonFlags]
