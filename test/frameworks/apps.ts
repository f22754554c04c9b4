// Installs, builds and starts the apps in examples/frameworks, each in a folder of its own with the packed library.
import { spawn } from "node:child_process"
import { once } from "node:events"
import * as fs from "node:fs"
import { delimiter, join, resolve } from "node:path"
import { scratch } from "../support/engines.js"
import { exec, freePort, until } from "../support/servers.js"

const { devDependencies } = JSON.parse(fs.readFileSync("package.json", "utf8"))
const onEffect3 = ["effect", "@effect/platform", "@effect/sql", "@effect/sql-pg"].map(
  (name) => `${name}@${devDependencies[name]}`
)

// The frameworks need a newer Node than Effect 3 does. They must not take on this run's own settings, or its packages.
const { NODE_ENV: _, ...inherited } = process.env
const outside = process.env.PATH.split(delimiter).filter((entry) => !entry.includes("node_modules"))
const env = {
  ...Object.fromEntries(Object.entries(inherited).filter(([name]) => !/^(VITEST|TEST$|SESSION_)/.test(name))),
  PATH: [resolve("v4/runtime/node_modules/node/bin"), ...outside].join(delimiter),
  NEXT_TELEMETRY_DISABLED: "1",
  DO_NOT_TRACK: "1"
}

const npm = (cwd, ...args) =>
  exec("npm", args, { cwd, env, maxBuffer: 1e8 }).catch(({ message, stdout }) => {
    throw new Error(`${message}\n${stdout}`)
  })

const pack = async (major) => {
  // The run's set-up has built the package for Effect 3.
  if (major === 4) await npm(".", "run", "v4", "build", "--", "--noCheck")
  const directory = scratch()
  await npm(major === 4 ? "v4" : ".", "pack", "--ignore-scripts", "--pack-destination", directory)
  return join(directory, fs.readdirSync(directory)[0])
}

const tarballs = {}

/** Copies an app out of the repository and installs it. `APPS_DIR` keeps the copies, so that the next run is quick. */
export const install = async (name, major) => {
  const directory = join(process.env.APPS_DIR ?? scratch(), `${name}-${major}`)
  fs.cpSync(join("examples/frameworks", name), directory, { recursive: true })
  fs.cpSync("examples/frameworks/shared", join(directory, "shared"), { recursive: true })
  fs.rmSync(join(directory, "node_modules/effect-session"), { recursive: true, force: true })
  const packages = [...(major === 3 ? onEffect3 : []), await (tarballs[major] ??= pack(major))]
  await npm(directory, "install", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline", ...packages)
  return directory
}

/** Builds an app, with no secret and no store to be had. */
export const build = (directory) => npm(directory, "run", "build")

/** Runs one of an app's servers until `stop` is called. */
export const start = async (directory, script, settings) => {
  const port = await freePort()
  // A group of its own lets npm, the shell and the server be stopped together.
  const child = spawn("npm", ["run", script], {
    cwd: directory,
    env: { ...env, ...settings, PORT: port },
    detached: true
  })
  const closed = once(child, "close")
  const server = {
    url: `http://127.0.0.1:${port}`,
    output: "",
    stop: async () => {
      if (child.exitCode === null) process.kill(-child.pid, "SIGKILL")
      await closed
    }
  }
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (server.output += text))
  try {
    await until(async () => (await fetch(`${server.url}/health`)).ok, `npm run ${script}`)
    return server
  } catch (error) {
    await server.stop()
    throw new Error(server.output, { cause: error })
  }
}
