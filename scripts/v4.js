// Runs one of the scripts in v4/package.json, as in `npm run v4 test -- auth`, on the Node that v4/runtime installs.
import { delimiter, resolve } from "node:path"
import "./copyToV4.js"
import { npm } from "./npm.js"
import { install } from "./packages.js"

const [script, ...args] = process.argv.slice(2)

await install("effect4", "node")
// The tests and the docs' examples also import packages that do not depend on Effect's version, which the root holds.
if (script === "test" || script === "check:docs") await install("effect3")

process.env.PATH = [resolve("v4/runtime/node_modules/.bin"), process.env.PATH].join(delimiter)
process.exitCode = (await npm("v4", ["run", script, "--", ...args])) ? 0 : 1
