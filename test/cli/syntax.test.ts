import { Effect, expect, it } from "#test/effect"
import { readFileSync } from "node:fs"
import { completions } from "../../src/cli/syntax/completions.js"
import { help } from "../../src/cli/syntax/help.js"
import { parse } from "../../src/cli/syntax/parse.js"
import { commandNames } from "../../src/cli/syntax/grammar.js"
import { has, secret } from "../support/engines.js"
import { exec } from "../support/servers.js"
import { run } from "./process.js"

const words = (line) => line.split(" ").filter(Boolean)
const parsed = (line) => {
  const { switches, values, ...rest } = Effect.runSync(parse(words(line)))
  return { ...rest, ...values, ...Object.fromEntries([...switches].map((name) => [name, true])) }
}

it.each(readFileSync("test/release/command.txt", "utf8").trim().split("\n"))("still takes %s", (usage) => {
  const [command] = words(usage)
  const flags = [...usage.matchAll(/--(\w+)( text)?/g)].map(([, name, text]) => [name, text ? `a-${name}` : true])
  const argument = usage.includes("<") ? "ada" : undefined
  const typed = flags.map(([name, value]) => (value === true ? `--${name}` : `--${name} ${value}`))
  expect(parsed(`${command} ${typed.join(" ")} ${argument ?? ""}`)).toEqual({
    command,
    argument,
    ...Object.fromEntries(flags)
  })
  for (const [name] of flags) expect(help(command)).toContain(`--${name}`)
})

it.each([
  ["", {}],
  ["SECRET", { command: "secret" }],
  ["-- secret", { command: "secret" }],
  ["secret --", { command: "secret" }],
  ["secret --version", { command: "secret", version: true }],
  ["-h list", { command: "list", help: true }],
  ["list 4 --help", { command: "list", argument: "4", help: true }],
  ["--log-level debug secret", { command: "secret", "log-level": "debug" }],
  ["secret --log-level=none", { command: "secret", "log-level": "none" }],
  ["--completions sh", { completions: "sh" }],
  ["migrate --url=postgres://a?b=c --print yes", { command: "migrate", url: "postgres://a?b=c", print: true }],
  ["migrate --print=1 --URL sqlite:A", { command: "migrate", url: "sqlite:A", print: true }],
  ["migrate --print off", { command: "migrate" }],
  ["revoke --everyone no 4", { command: "revoke", argument: "4" }],
  ["revoke --everyone 1", { command: "revoke", argument: "1", everyone: true }],
  ["revoke --everyone y", { command: "revoke", argument: "y", everyone: true }],
  ["revoke --everyone yes", { command: "revoke", everyone: true }],
  ["migrate --print 1", { command: "migrate", print: true }],
  ["revoke --everyone=false 4", { command: "revoke", argument: "4" }],
  ["revoke --handle -a 4", { command: "revoke", handle: "-a", argument: "4" }],
  ["list 4 --url cookie:", { command: "list", argument: "4", url: "cookie:" }],
  ["list --prefix --help 4", { command: "list", argument: "4", prefix: "--help" }],
  ["list -5", { command: "list", argument: "-5" }],
  ["list -hV1_x", { command: "list", argument: "-hV1_x" }],
  ["list --9f_Z", { command: "list", argument: "--9f_Z" }],
  ["list -- --url", { command: "list", argument: "--url" }],
  ["list help", { command: "list", argument: "help" }]
])("understands `%s`", (line, expected) => expect(parsed(line)).toEqual(expected))

it.each([
  ["lsit", /No such command.*list/],
  ["redis://:hunter2@host", /^No such command(?!.*hunter2)/],
  ["revoke --evryone", /--evryone is not a flag of revoke/],
  ["secret --url memory:", /--url is not a flag of secret/],
  ["list --constructor", /not a flag/],
  ["list", /list needs a user id/],
  ["list a b", /list takes one user id/],
  ["secret x", /secret takes no argument/],
  ["migrate --url", /--url needs a value/],
  ["migrate --url a: --url b:", /--url is given twice/],
  ["revoke --everyone=ada", /--everyone takes no value/],
  ["secret --log-level loud", /one of: all, trace/]
])("refuses `%s`", (line, message) => expect(Effect.runSync(Effect.flip(parse(words(line)))).message).toMatch(message))

it("the help leads with the commands, and every page fits 80 columns", async () => {
  const [flag, word, page] = await Promise.all([run(["--help"]), run(["help"]), run(["help", "revoke"])])
  expect([flag, page.stdout]).toEqual([word, `${help("revoke")}\n`])
  const [usage, commands] = flag.stdout.split("\n\n")
  expect([flag.code, usage, commands.match(/(?<=^ {2})\w+/gm)]).toEqual([
    0,
    expect.stringMatching(/^Usage/),
    commandNames
  ])
  const lines = [undefined, ...commandNames].flatMap((name) => help(name).split("\n"))
  expect(lines.filter((line) => line.length > 80)).toEqual([])
})

it("prints the package's version", async () =>
  expect((await run(["--version"])).stdout).toBe(`${JSON.parse(readFileSync("package.json", "utf8")).version}\n`))

it.skipIf(!has.bash)("bash completes a command, and then its flags", async () => {
  const offer = (...typed) =>
    `COMP_WORDS=(effect-session ${typed.join(" ")}); COMP_CWORD=${typed.length}; _effect_session; echo "\${COMPREPLY[*]}"`
  const { stdout } = await exec("bash", ["-c", [completions("bash"), offer("mi"), offer("revoke", "--e")].join("\n")])
  expect(stdout).toBe("migrate\n--everyone\n")
})

it("the wizard runs the command that its answers make", async () => {
  const { code, stdout } = await run(["--wizard"], {}, [], "migrate\npostgres:\nvisits\ny\n\n")
  expect([code, stdout]).toEqual([0, expect.stringMatching(/^CREATE TABLE IF NOT EXISTS "visits"/)])
})

it("--log-level decides whether a warning is shown", async () => {
  const env = { SESSION_SECRET: secret, SESSION_ENGINE: "django+cookie:", SESSION_NAMESPACE: "unused" }
  const results = await Promise.all([run(["clearsessions"], env), run(["clearsessions", "--log-level=error"], env)])
  expect(results.map(({ stderr }) => stderr)).toEqual([expect.stringMatching(/^effect-session: namespace/), ""])
})
