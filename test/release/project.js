// A user's project in a temporary folder, and the steps that the package's tests take in one.
import { deepStrictEqual as equal } from "node:assert"
import { execFile, spawn } from "node:child_process"
import { once } from "node:events"
import * as fs from "node:fs"
import { delimiter, dirname, join, resolve } from "node:path"
import { createInterface } from "node:readline"
import { promisify } from "node:util"
import ts from "typescript"

export const read = (path) => fs.readFileSync(path, "utf8")

/** The path of one of the tools in packages/. */
export const tool = (name) => resolve("test/release/packages/node_modules/.bin", name)

/** The SQLite addon that `npm run setup sqlite` has built. */
export const builtSqlite = "test/effect3/sqlite/packages/node_modules/better-sqlite3"

/** Gives a function that runs a command in `cwd`, and gives its output or throws with it. */
export const runner =
  (label, cwd, env = process.env) =>
  async (command, ...args) => {
    const began = Date.now()
    const line = `${label}$ ${command.replace(/.*\//, "")} ${args.join(" ")}`.slice(0, 110)
    const { stdout } = await promisify(execFile)(command, args, { cwd, env, maxBuffer: 1e8 }).catch((error) => {
      throw Object.assign(new Error(`${line}\n${error.stdout}${error.stderr}`), { stderr: error.stderr })
    })
    console.log(`${line} (${Math.round((Date.now() - began) / 1000)} s)`)
    return stdout
  }

/** Makes an empty ESM project whose commands run on the given Node. */
export const makeProject = (root, name, node, manifest = {}) => {
  const directory = join(root, name)
  const path = (file) => join(directory, file)
  // npm puts the repository's tools on the PATH, and a user's project has none of them.
  const inherited = process.env.PATH.split(delimiter).filter((entry) => !entry.includes("node_modules"))
  const env = { ...process.env, PATH: [dirname(node), ...inherited].join(delimiter) }
  // Under `npm run --silent`, a failed install would say nothing.
  delete env.npm_config_loglevel
  const run = runner(name, directory, env)
  const write = (file, text) => fs.writeFileSync(path(file), text)
  fs.mkdirSync(directory)
  write("package.json", JSON.stringify({ type: "module", ...manifest }))

  const install = async (...packages) => {
    await run("npm", "install", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline", ...packages)
    // Scripts are skipped, since compiling the SQLite addon again would take minutes.
    if (fs.existsSync(path("node_modules/better-sqlite3"))) {
      const addon = "build/Release/better_sqlite3.node"
      fs.cpSync(join(builtSqlite, addon), path(`node_modules/better-sqlite3/${addon}`))
    }
  }

  /** Type-checks with declarations on, so that a type which users could not name is an error. */
  const compile = (...include) => {
    const { paths: _, ...strict } = JSON.parse(read("tsconfig.json")).compilerOptions
    const compilerOptions = { ...strict, declaration: true, noUnusedLocals: true, allowImportingTsExtensions: true }
    write("tsconfig.json", JSON.stringify({ compilerOptions, include }))
    return run(resolve("node_modules/.bin/tsc"))
  }

  /** With `skipLibCheck`, an import in our declarations that leads nowhere is no error, and its types become `any`. */
  const declarationsResolve = () => {
    const dist = path("node_modules/effect-session/dist")
    const options = { module: ts.ModuleKind.NodeNext }
    const cache = ts.createModuleResolutionCache(directory, (name) => name, options)
    const files = fs.readdirSync(dist, { recursive: true }).filter((file) => file.endsWith(".d.ts"))
    const unresolved = files.flatMap((file) => {
      const imports = ts.preProcessFile(read(join(dist, file))).importedFiles.map(({ fileName }) => fileName)
      const resolves = (name) =>
        ts.resolveModuleName(name, join(dist, file), options, ts.sys, cache, undefined, ts.ModuleKind.ESNext)
          .resolvedModule
      return imports.filter((name) => /^[#.]/.test(name) && !resolves(name)).map((name) => `${file}: ${name}`)
    })
    equal(unresolved, [])
  }

  const tsx = ["--import", import.meta.resolve("tsx")]
  const runScript = (file) => run("node", ...tsx, file)
  const command = (...args) => run(path("node_modules/.bin/effect-session"), ...args)

  const visitOnce = async (file, cookie) => {
    const server = spawn("node", [...tsx, file], { cwd: directory, env, stdio: ["ignore", "pipe", "inherit"] })
    const exited = once(server, "exit")
    try {
      for await (const line of createInterface(server.stdout)) {
        const url = /http:\/\/127[\d.:]+/.exec(line)?.[0]
        if (url === undefined) continue
        const response = await fetch(url, { headers: { cookie } })
        return { text: await response.text(), cookie: response.headers.get("set-cookie").split(";")[0] }
      }
      throw new Error(`${file} ended without listening.`)
    } finally {
      server.kill()
      await exited
    }
  }

  /** Visits a README's counter twice, with a restart between, and then looks the session up with the command. */
  const tryCounter = async (file) => {
    env.SESSION_SECRET = (await command("secret")).trim()
    write(file, read(path(file)).replace("port: 3000", "port: 0"))
    const first = await visitOnce(file, "")
    const second = await visitOnce(file, first.cookie)
    equal([first.text, second.text], ["visit 1", "visit 2"])
    const inspected = await command("inspect", "--url", "sqlite:app.db", first.cookie.split("=")[1])
    equal(JSON.parse(inspected).data, { visits: 2 })
  }

  return { name, env, path, write, run, install, compile, declarationsResolve, runScript, command, tryCounter }
}
