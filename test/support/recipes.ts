import { major } from "#test/effect"
import { mkdirSync, mkdtempSync, rmSync } from "node:fs"
import { join, resolve } from "node:path"
import { writeExamples } from "../release/examples.js"

/** Imports the very code of a recipe: the block on a page of the docs whose first line is `// <name>`. */
export const recipe = async (name, page = "recipes") => {
  // Inside the project, so that the recipe's imports resolve to this build's packages.
  mkdirSync(".data", { recursive: true })
  const directory = mkdtempSync(resolve(".data/recipes-"))
  try {
    writeExamples(major, directory, ".", [`docs/${page}.md`])
    return await import(/* @vite-ignore */ join(directory, "docs", page, name))
  } finally {
    rmSync(directory, { recursive: true })
  }
}
