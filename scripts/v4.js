// Runs one of the scripts in v4/package.json, as in `npm run v4 test -- auth`.
//
// Effect 3's and Effect 4's drivers have the same package names, so the Effect 4 build needs a node_modules of its own,
// and a file finds that by where it is. So v4/ gets a fresh copy of what both builds share, which git ignores.
import { spawnSync } from "node:child_process"
import * as fs from "node:fs"
import { join, sep } from "node:path"

const shared = ["src", "test", "docs", "README.md", "LICENSE", "tsconfig.build.json", "vitest.config.ts"]

const npm = (cwd, ...args) => {
  const { status } = spawnSync(process.execPath, [process.env.npm_execpath, ...args], { cwd, stdio: "inherit" })
  if (status !== 0) process.exit(status ?? 1)
}

// The compiler and the other tools that do not depend on Effect's version come from the root.
if (!fs.existsSync("node_modules")) npm(".", "ci")

const lock = fs.readFileSync("v4/package-lock.json", "utf8")
const stamp = "v4/node_modules/.installed-from"
if (!fs.existsSync(stamp) || fs.readFileSync(stamp, "utf8") !== lock) {
  // That Node is older than Effect 4 needs is no news: this installs the newer one that the scripts run on.
  npm("v4", "ci", "--loglevel=error")
  fs.writeFileSync(stamp, lock)
}

for (const name of shared) {
  const copy = join("v4", name)
  fs.rmSync(copy, { recursive: true, force: true })
  fs.cpSync(name, copy, { recursive: true, filter: (path) => !path.split(sep).includes("effect3") })
}

const [script, ...args] = process.argv.slice(2)
npm("v4", "run", script, "--", ...args)
