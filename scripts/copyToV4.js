// Effect 3's and Effect 4's drivers have the same package names, so the Effect 4 build needs a node_modules of its own,
// and a file finds that by where it is. So v4/ gets a fresh copy of what both builds share, which git ignores.
//
// An install from a git URL runs this too, as part of v4's `prepare`, in a clone where only v4/ has its packages.
import * as fs from "node:fs"
import { basename, join } from "node:path"

const root = join(import.meta.dirname, "..")
const shared = ["src", "test", "docs", "README.md", "LICENSE", "tsconfig.build.json", "vitest.config.ts"]
const leftOut = ["effect3", "node_modules"]

for (const name of shared) {
  const copy = join(root, "v4", name)
  fs.rmSync(copy, { recursive: true, force: true })
  fs.cpSync(join(root, name), copy, { recursive: true, filter: (path) => !leftOut.includes(basename(path)) })
}
