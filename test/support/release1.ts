import { execFileSync } from "node:child_process"
import { symlinkSync } from "node:fs"
import { join } from "node:path"
import { scratch } from "./engines.js"
import { root } from "./needs.js"

/** Unpacks the first release beside Effect 3, and gives its folder. */
export const unpackRelease1 = () => {
  const directory = scratch()
  execFileSync("tar", ["-xzf", join(root, "test/release/release-1.tar.gz"), "-C", directory])
  symlinkSync(join(root, "node_modules"), join(directory, "node_modules"))
  return directory
}
