// Installs the tarball as the README says, in an empty project, and tries every example in the docs there.
import { deepStrictEqual as equal, match, ok } from "node:assert"
import { execFileSync, spawn, spawnSync } from "node:child_process"
import { once } from "node:events"
import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { basename, join } from "node:path"

const read = (path) => fs.readFileSync(path, "utf8")
const [{ devDependencies, exports }, readme] = [JSON.parse(read("package.json")), read("README.md")]
const root = fs.mkdtempSync(join(tmpdir(), "effect-session-"))
const [packed, project] = [join(root, "effect-session"), join(root, "project")]
const [env, stdio] = [{ ...process.env }, ["ignore", "pipe", "inherit"]]

const runIn =
  (cwd) =>
  (command, ...args) => {
    console.log(`$ ${command} ${args.join(" ").slice(0, 150)}`)
    try {
      return execFileSync(command, args, { cwd, env, stdio, encoding: "utf8" })
    } catch (error) {
      console.error(error.stdout)
      throw error
    }
  }
const [here, there] = [runIn("."), runIn(project)]
const install = (...packages) => there("npm", "install", "--ignore-scripts", "--no-audit", "--no-fund", ...packages)
const evaluate = (code) => there("node", "--input-type=module", "-e", code)

/** A block that starts with an import, or with its file's name, starts a module; any other continues the last. */
const writeExamples = () => {
  for (const page of [
    "README.md",
    ...fs.readdirSync("docs").flatMap((name) => (name.endsWith(".md") ? `docs/${name}` : []))
  ]) {
    let file
    for (const [index, [, code]] of [...read(page).matchAll(/^```ts\n([^]*?)^```/gm)].entries()) {
      file = /^\/\/ (\S+\.ts)\n/.exec(code)?.[1] ?? (code.startsWith("import") ? `${basename(page)}.${index}.ts` : file)
      fs.appendFileSync(join(project, file), code)
    }
  }
}

/** Starts the README's server, and visits it once. */
const visit = async (cookie = "") => {
  const server = spawn("node", ["--import", "tsx", "server.ts"], { cwd: project, env, stdio })
  const exited = once(server, "exit")
  try {
    const [line] = await Promise.race([once(server.stdout, "data"), exited])
    const response = await fetch(/http:\/\/127[\d.:]+/.exec(line)[0], { headers: { cookie } })
    return { text: await response.text(), cookie: response.headers.get("set-cookie").split(";")[0] }
  } finally {
    server.kill()
    await exited
  }
}

try {
  // The README's line names the tarball in a folder beside the project.
  for (const directory of [packed, project]) fs.mkdirSync(directory)
  here("npm", "pack", "--pack-destination", packed)
  const tarball = join(packed, fs.readdirSync(packed)[0])
  here("npx", "publint", "--strict", tarball)
  here("npx", "attw", "--profile", "esm-only", tarball)

  fs.writeFileSync(join(project, "package.json"), '{ "type": "module" }')
  const line = /^npm install (.*)$/m.exec(readme)[1].split(" ")
  install(...line.filter((name) => !name.includes("/sql")))
  ok(
    !fs.existsSync(join(project, "node_modules/better-sqlite3")) && !fs.existsSync(join(project, "node_modules/redis"))
  )
  evaluate('import "effect-session"')
  const paths = Object.keys(exports).flatMap((path) => (/^..[A-Z]/.test(path) ? `effect-session${path.slice(1)}` : []))
  const listings = paths.map((path) => `["${path}", Object.keys(await import("${path}"))]`)
  const modules = JSON.parse(evaluate(`console.log(JSON.stringify([${listings}]))`))
  const missing = spawnSync("npx", ["effect-session", "clearsessions", "--url", "sqlite:app.db"], { cwd: project })
  match(String(missing.stderr), /Run: npm install @effect\/sql@0.52 @effect\/sql-sqlite-node@0.53\n/)

  install(...line)
  // Scripts were skipped, since compiling the addon again would take minutes.
  fs.cpSync("node_modules/better-sqlite3/build", join(project, "node_modules/better-sqlite3/build"), {
    recursive: true
  })
  const tools = ["typescript", "tsx", "@types/node", "@effect/sql-pg"].map((name) => `${name}@${devDependencies[name]}`)
  install("-D", ...tools, .../`npm install -D (.*?)`/.exec(readme)[1].split(" "))

  writeExamples()
  for (const [path, names] of modules) {
    const uses = names.map((name) => `export const _${name} = () => Module.${name}`)
    fs.writeFileSync(join(project, `${basename(path)}.ts`), [`import * as Module from "${path}"`, ...uses].join("\n"))
  }
  const { paths: _, ...strict } = JSON.parse(read("tsconfig.json")).compilerOptions
  // With declarations on, a type that users could not name is an error.
  const compilerOptions = { ...strict, declaration: true, noUnusedLocals: true }
  fs.writeFileSync(join(project, "tsconfig.json"), JSON.stringify({ compilerOptions }))
  there("npx", "tsc")
  match(there("node", "--import", "tsx", "program.ts"), /last_login.*theme/)
  there("npx", "vitest", "run")

  env.SESSION_SECRET = there("npx", "effect-session", "secret").trim()
  fs.writeFileSync(join(project, "server.ts"), read(join(project, "server.ts")).replace("port: 3000", "port: 0"))
  const first = await visit()
  equal([first.text, (await visit(first.cookie)).text], ["visit 1", "visit 2"])
  const inspected = there("npx", "effect-session", "inspect", "--url", "sqlite:app.db", first.cookie.split("=")[1])
  equal(JSON.parse(inspected).data, { visits: 2 })
  console.log("The package works as installed.")
} finally {
  fs.rmSync(root, { recursive: true, force: true })
}
