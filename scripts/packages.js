// The repository's manifests, and how each is installed. Every command installs only those that it needs.
import { spawnSync } from "node:child_process"
import * as fs from "node:fs"
import { join } from "node:path"
import { npm } from "./npm.js"

const addonLoads = (cwd) =>
  spawnSync(process.execPath, ["-e", "new (require('better-sqlite3'))(':memory:')"], { cwd }).status === 0

/**
 * A suite that needs heavy packages keeps their manifest beside it, and gets a row here. Install scripts run only where
 * `scripts` says so, since the other packages come with their binaries.
 */
export const manifests = {
  effect3: { folder: "." },
  effect4: { folder: "v4" },
  // The node package's script fetches the binary for this platform, from the registry.
  node: { folder: "v4/runtime", scripts: true },
  // The addon is built for one version of Node, so it can be installed and still not load.
  sqlite: { folder: "test/effect3/sqlite/packages", scripts: true, works: addonLoads },
  runtimes: { folder: "test/runtimes/packages" },
  redis: { folder: "test/engines/redis/packages" },
  // These two leave their peers uninstalled, so that the clients share the Effect of their build.
  libsql: { folder: "test/effect3/libsql/packages" },
  databases: { folder: "v4/databases" },
  release: { folder: "test/release/packages" }
}

const packagesIn = (lockFile) => JSON.parse(fs.readFileSync(lockFile, "utf8")).packages

/** npm ends an install by listing what it put in node_modules, so one that was made by hand counts too. */
const matchesLock = (folder) => {
  const listing = join(folder, "node_modules/.package-lock.json")
  if (!fs.existsSync(listing)) return false
  const installed = packagesIn(listing)
  return Object.entries(packagesIn(join(folder, "package-lock.json")))
    .filter(([path, { link, optional }]) => path.startsWith("node_modules/") && !link && !optional)
    .every(([path, { version }]) => installed[path]?.version === version)
}

/** Installs a manifest unless it is there already, and says whether it is there now. */
export const tryToInstall = async (name) => {
  const { folder, scripts = false, works = () => true } = manifests[name]
  if (matchesLock(folder) && works(folder)) return true
  console.log(`Installing ${join(folder, "package.json")}`)
  // npm would warn that Effect 4 needs a newer Node, but the scripts bring their own.
  const quiet = ["--loglevel=error", "--no-audit", "--no-fund"]
  return npm(folder, ["ci", "--include=dev", `--ignore-scripts=${!scripts}`, ...quiet])
}

/** Installs each of these manifests, and ends the process if one fails. */
export const install = async (...names) => {
  for (const name of names) {
    if (await tryToInstall(name)) continue
    console.error(`Could not install ${join(manifests[name].folder, "package.json")}.`)
    process.exit(1)
  }
}
