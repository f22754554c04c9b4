// Packs the Effect 4 build, from inside v4/, with a manifest that has no scripts. An install from a git URL needs
// `prepare` in order to build. A tarball is built already, and npm would only warn its users of an install script.
import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { join, resolve } from "node:path"
import { npm } from "./npm.js"

const manifest = JSON.parse(fs.readFileSync("package.json", "utf8"))
delete manifest.scripts

const staged = fs.mkdtempSync(join(tmpdir(), "effect-session-pack-"))
for (const name of ["dist", "docs", "README.md", "LICENSE"]) fs.cpSync(name, join(staged, name), { recursive: true })
fs.writeFileSync(join(staged, "package.json"), `${JSON.stringify(manifest, undefined, 2)}\n`)

process.exitCode = (await npm(staged, ["pack", "--pack-destination", resolve("..")])) ? 0 : 1
fs.rmSync(staged, { recursive: true })
