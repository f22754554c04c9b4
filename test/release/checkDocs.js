// Compiles the examples against this build's source, without packing it: `npm run check:docs`, or for one build and
// some pages, `npm run check:docs:v3 docs/http.md` and `npm run v4 check:docs docs/http.md`.
import * as fs from "node:fs"
import { resolve } from "node:path"
import ts from "typescript"
import { pagesOf, writeExamples } from "./examples.js"

const { exports, version } = JSON.parse(fs.readFileSync("package.json", "utf8"))
const major = version.startsWith("4.") ? 4 : 3
const pages = process.argv.length > 2 ? process.argv.slice(2) : pagesOf(major)

const directory = resolve(".data/examples")
fs.rmSync(directory, { recursive: true, force: true })
const examples = writeExamples(major, directory, ".", pages)

const overrides = { noUnusedLocals: true, allowImportingTsExtensions: true }
const { options } = ts.getParsedCommandLineOfConfigFile("tsconfig.json", overrides, ts.sys)
for (const [path, file] of Object.entries(exports)) {
  options.paths[`effect-session${path.slice(1)}`] = [resolve(file.replace("dist", "src").replace(/js$/, "ts"))]
}
const program = ts.createProgram([...examples.keys()], options)

const problems = []
for (const [file, page] of examples) {
  const source = program.getSourceFile(file)
  const report = (position, message) =>
    problems.push(`${page}:${source.getLineAndCharacterOfPosition(position).line + 1} on Effect ${major}: ${message}`)
  // From v4/, these would be found in the root's node_modules, though no Effect 4 project has them.
  const retired = major === 4 ? /from "@effect\/(platform|sql|rpc)["/]/.exec(source.text) : null
  if (retired) {
    report(retired.index, `@effect/${retired[1]} is for Effect 3 only.`)
    continue
  }
  for (const { messageText, start } of [
    ...program.getSyntacticDiagnostics(source),
    ...program.getSemanticDiagnostics(source)
  ]) {
    report(start, ts.flattenDiagnosticMessageText(messageText, "\n").slice(0, 600))
  }
}

fs.rmSync(directory, { recursive: true, force: true })
console.log(problems.length > 0 ? problems.join("\n") : `${examples.size} examples compile on Effect ${major}.`)
process.exitCode = problems.length > 0 ? 1 : 0
