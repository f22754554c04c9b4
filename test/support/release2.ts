import { execFileSync } from "node:child_process"
import { symlinkSync } from "node:fs"
import { join } from "node:path"
import { scratch } from "./engines.js"
import { root } from "./needs.js"

const builds = {
  3: { archive: "release-2.tar.gz", packages: "node_modules" },
  4: { archive: "release-2-effect4.tar.gz", packages: "v4/node_modules" }
}

/** Unpacks a build of the second release beside its version of Effect, and gives its folder. */
export const unpackRelease2 = (major) => {
  const directory = scratch()
  execFileSync("tar", ["-xzf", join(root, "test/release", builds[major].archive), "-C", directory])
  symlinkSync(join(root, builds[major].packages), join(directory, "node_modules"))
  return directory
}
