// Keeps a release for the tests to run and compile against: each of its builds as an archive, and its manual's programs.
// They are in the repository because a shallow clone lacks the commit. Run: node test/release/keepRelease.js 2 a782f8d
import { execFileSync } from "node:child_process"
import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { dirname, join, resolve } from "node:path"
import { pagesOf } from "./examples.js"

const [number, commit] = process.argv.slice(2)
const kept = resolve(`test/release/release-${number}`)
const directory = fs.mkdtempSync(join(tmpdir(), "effect-session-release-"))
const run = (cwd, command, args, input) => execFileSync(command, args, { cwd, input, maxBuffer: 1e8 })

const keepBuild = (folder, archive) => {
  const cwd = join(directory, folder)
  fs.symlinkSync(resolve(folder, "node_modules"), join(cwd, "node_modules"))
  // A release may import a package that is no longer installed, so types are not checked.
  run(cwd, process.execPath, ["node_modules/typescript/bin/tsc", "-p", "tsconfig.build.json", "--noCheck"])
  const repeatable = ["--sort=name", "--mtime=@0", "--owner=0", "--group=0", "--numeric-owner"]
  run(cwd, "tar", ["-czf", archive, ...repeatable, "package.json", "dist"])
}

const keepPrograms = (page) => {
  const blocks = fs.readFileSync(join(directory, page), "utf8").match(/^```(ts\b|sh\nnpm install effect@)[^]*?^```/gm)
  if (blocks === null) return
  const note = `The programs in release ${number}'s \`${page}\`, as at commit ${commit}. They must keep working, so they are never edited.`
  fs.mkdirSync(dirname(join(kept, page)), { recursive: true })
  fs.writeFileSync(join(kept, page), `${[note, ...blocks].join("\n\n")}\n`)
}

try {
  run(directory, "tar", ["-x"], run(".", "git", ["archive", commit]))
  keepBuild(".", `${kept}.tar.gz`)
  if (fs.existsSync(join(directory, "v4"))) {
    run(directory, "cp", ["-r", "src", "tsconfig.build.json", "v4"])
    keepBuild("v4", `${kept}-effect4.tar.gz`)
  }
  for (const page of pagesOf(4, directory).filter((page) => page.endsWith(".md"))) keepPrograms(page)
} finally {
  fs.rmSync(directory, { recursive: true })
}
