import { major } from "#test/effect"
import { cpSync, mkdirSync, mkdtempSync, rmSync } from "node:fs"
import { join, resolve } from "node:path"
import { writeExamples } from "../release/examples.js"

/** Writes a page's examples to `docs/<page>` under `directory`. Effect 3's for HttpApi and RPC are files of their own. */
export const writePage = (page, directory) =>
  major === 3 && page === "api"
    ? cpSync("examples/effect3", join(directory, "docs/api"), { recursive: true })
    : writeExamples(major, directory, ".", [`docs/${page}.md`])

/** Imports the very code of a recipe: the block on a page of the docs whose first line is `// <name>`. */
export const recipe = async (name, page = "recipes") => {
  // Inside the project, so that the recipe's imports resolve to this build's packages.
  mkdirSync(".data", { recursive: true })
  const directory = mkdtempSync(resolve(".data/recipes-"))
  try {
    writePage(page, directory)
    return await import(/* @vite-ignore */ join(directory, "docs", page, name))
  } finally {
    rmSync(directory, { recursive: true })
  }
}
