import { execFileSync } from "node:child_process"
import { symlinkSync } from "node:fs"
import { join, resolve } from "node:path"
import { major } from "#test/effect"
import { scratch } from "./engines.js"

/** The repository's root. The Effect 4 run is in a copy, one folder down. */
export const root = resolve(major === 4 ? ".." : ".")

/** Unpacks the first release beside Effect 3, and gives its folder. */
export const unpackRelease1 = () => {
  const directory = scratch()
  execFileSync("tar", ["-xzf", join(root, "test/release/release-1.tar.gz"), "-C", directory])
  symlinkSync(join(root, "node_modules"), join(directory, "node_modules"))
  return directory
}
