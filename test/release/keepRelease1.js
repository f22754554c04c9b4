// Makes release-1.tar.gz, the first release as it was built, which the tests run and compile against.
// It is kept in the repository because a shallow clone lacks the commit. Run: node test/release/keepRelease1.js
import { execFileSync } from "node:child_process"
import { mkdtempSync, rmSync, symlinkSync } from "node:fs"
import { tmpdir } from "node:os"
import { join, resolve } from "node:path"

const commit = "1e2628c"
const directory = mkdtempSync(join(tmpdir(), "effect-session-release-1-"))
const run = (command, args, options) => execFileSync(command, args, { cwd: directory, maxBuffer: 1e8, ...options })

try {
  const sources = run("git", ["archive", commit, "src", "package.json", "tsconfig.json", "tsconfig.build.json"], {
    cwd: "."
  })
  run("tar", ["-x"], { input: sources })
  symlinkSync(resolve("node_modules"), join(directory, "node_modules"))
  // Its command used @effect/cli, which is no longer installed, so types are not checked.
  run(process.execPath, ["node_modules/typescript/bin/tsc", "-p", "tsconfig.build.json", "--noCheck"])
  const repeatable = ["--sort=name", "--mtime=@0", "--owner=0", "--group=0", "--numeric-owner"]
  run("tar", ["-czf", resolve("test/release/release-1.tar.gz"), ...repeatable, "package.json", "dist"])
} finally {
  rmSync(directory, { recursive: true })
}
