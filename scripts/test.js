// `npm test` and `npm run test:slow`: installs what the suites need, runs them on each build, and says what ran.
// Further arguments go to vitest, as in `npm test -- auth`.
import * as fs from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { npm } from "./npm.js"
import { install, tryToInstall } from "./packages.js"

const [suites, ...vitestArgs] = process.argv.slice(2)

const readJson = (file) => (fs.existsSync(file) ? JSON.parse(fs.readFileSync(file, "utf8")) : undefined)

/** Runs one build's suites. Gives vitest's results, and the needs that test/support/setup.ts found missing. */
const runOn = async (major) => {
  const directory = fs.mkdtempSync(join(tmpdir(), "effect-session-results-"))
  const [resultsFile, missingFile] = [join(directory, "results.json"), join(directory, "missing.json")]
  const reporters = ["--reporter=default", "--reporter=json", `--outputFile.json=${resultsFile}`]
  // A filter may match the files of one build only.
  const args = vitestArgs.length > 0 ? ["--passWithNoTests", ...vitestArgs] : []
  const began = Date.now()
  const succeeded = await npm(".", ["run", `test:v${major}`, "--", ...reporters, ...args], {
    SUITES: suites,
    MISSING_FILE: missingFile
  })
  const seconds = Math.round((Date.now() - began) / 1000)
  const run = { major, succeeded, seconds, results: readJson(resultsFile), missing: readJson(missingFile) ?? [] }
  fs.rmSync(directory, { recursive: true })
  return run
}

const describeRun = ({ major, results, seconds, succeeded }) => {
  if (results === undefined) return `Effect ${major} FAILED before any test ran.`
  const { numFailedTests, numPassedTests, numPendingTests, testResults } = results
  const counts = `${numPassedTests} tests passed, ${numFailedTests} failed and ${numPendingTests} were skipped`
  return `Effect ${major}${succeeded ? "" : " FAILED"}: ${counts}, in ${testResults.length} files (${seconds} s).`
}

/** Gives one line for everything that Debian's packages would bring, and one for each other need. */
const describeMissing = (runs) => {
  const lines = new Map()
  for (const need of runs.flatMap(({ missing }) => missing)) {
    const builds = runs.filter(({ missing }) => missing.some(({ from }) => from === need.from))
    lines.set(need.from, { ...need, where: builds.length === 1 ? ` on Effect ${builds[0].major}` : "" })
  }
  const apt = "apt install "
  const fromApt = [...lines.values()].filter(({ from }) => from.startsWith(apt))
  const others = [...lines.values()].filter(({ from }) => !from.startsWith(apt))
  const packages = new Set(fromApt.flatMap(({ from }) => from.slice(apt.length).split(" ")))
  const together = {
    where: "",
    suites: fromApt.map(({ suites }) => suites).join("; "),
    from: apt + [...packages].join(" ")
  }
  return [...(fromApt.length > 0 ? [together] : []), ...others].map(
    ({ from, suites, where }) => `Skipped${where}: ${suites}.\n  Needs: ${from}`
  )
}

await install("effect3", "effect4", "node")
if (suites === "slow") {
  // A machine may lack a compiler, or a binary for its platform. Those suites are then skipped, and named at the end.
  for (const name of ["sqlite", "runtimes", "redis", "libsql", "databases"]) await tryToInstall(name)
}

const runs = [await runOn(3), await runOn(4)]

const lines = [...runs.map(describeRun), ...describeMissing(runs)]
if (process.env.ONLY !== undefined) lines.push(`ONLY=${process.env.ONLY} skipped the suites that need anything else.`)
if (suites === "quick") {
  lines.push("Left for `npm run test:slow`: Bun, Deno, workerd, other Redis clients and the slow suites.")
}
const ranNothing = runs.every(({ results }) => !results?.testResults.length)
if (ranNothing) lines.push("No test file ran.")
console.log(`\n${lines.join("\n")}`)
process.exitCode = runs.every(({ succeeded }) => succeeded) && !ranNothing ? 0 : 1
