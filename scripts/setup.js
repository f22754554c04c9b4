// Installs manifests by name, as in `npm run setup sqlite`, or all of them.
import { install, manifests } from "./packages.js"

const known = Object.keys(manifests)
const names = process.argv.length > 2 ? process.argv.slice(2) : known

const unknown = names.find((name) => !known.includes(name))
if (unknown !== undefined) {
  console.error(`There is no manifest called ${unknown}. Use: ${known.join(", ")}.`)
  process.exit(1)
}
await install(...names)
