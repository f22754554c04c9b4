// Finds the TypeScript examples in the manual and in the doc comments, and writes them out as modules.
//
// A fence marked "ts" is for both builds, and "ts effect3" or "ts effect4" for one. A block that starts with an import,
// or with a comment that names its file, starts a module. Any other block continues the last module of its page.
// A module that a page imports and does not have, such as ./auth.ts, is the tutorial's.
import * as fs from "node:fs"
import { dirname, join, sep } from "node:path"

const tutorial = "docs/tutorial.md"

/** The README, the pages under docs/ and the source files of one build, relative to `root`. */
export const pagesOf = (major, root = ".") => {
  const under = (folder, ending) =>
    fs.existsSync(join(root, folder))
      ? fs
          .readdirSync(join(root, folder), { recursive: true })
          .filter((name) => name.endsWith(ending))
          .map((name) => join(folder, name))
      : []
  const otherBuild = major === 3 ? "effect4" : "effect3"
  return [
    "README.md",
    ...under("docs", ".md"),
    ...under("src", ".ts").filter((path) => !path.split(sep).includes(otherBuild))
  ]
}

// Turns a source file into Markdown with the same line numbers, keeping only what follows each `@example`.
const examplesAsMarkdown = (source) => {
  let inExample = false
  const lines = source.split("\n").map((line) => {
    const text = /^\s*\*(?!\/) ?(.*)/.exec(line)?.[1]
    if (text === undefined || /^@\w/.test(text)) inExample = text?.startsWith("@example") ?? false
    return inExample ? text : ""
  })
  return lines.join("\n")
}

const blocksOf = (page, text) => {
  const markdown = page.endsWith(".ts") ? examplesAsMarkdown(text) : text
  if (/^@example.*\n(?!\n*```)/m.test(markdown)) throw new Error(`${page} has an @example that is not in a fence.`)
  return [...markdown.matchAll(/^```(?:ts|typescript)\b(.*)\n([^]*?)^```/gm)].map(({ 1: label, 2: code, index }) => {
    const line = markdown.slice(0, index).split("\n").length + 1
    if (!["", " effect3", " effect4"].includes(label)) throw new Error(`${page}:${line - 1} has an unknown label.`)
    return { build: label.trim(), code, line }
  })
}

/** One build's modules on a page, by name, each on the lines that it has there. */
const modulesOf = (major, root, page) => {
  const modules = new Map()
  let name
  for (const { build, code, line } of blocksOf(page, fs.readFileSync(join(root, page), "utf8"))) {
    if (build !== "" && build !== `effect${major}`) continue
    const startsModule = name === undefined || /^(\/\/.*\n)*import/.test(code)
    name = /^\/\/ (\S+\.ts)\n/.exec(code)?.[1] ?? (startsModule ? `line${line}.ts` : name)
    const before = modules.get(name) ?? ""
    modules.set(name, before + "\n".repeat(line - before.split("\n").length) + code)
  }
  return modules
}

/** Writes one build's examples under `directory`. Gives each file's page. */
export const writeExamples = (major, directory, root = ".", pages = pagesOf(major, root)) => {
  const written = new Map()
  for (const page of pages) {
    const modules = modulesOf(major, root, page)
    const own = new Set(modules.keys())
    // The loop also visits the modules that it adds.
    for (const [name, code] of modules) {
      for (const [, imported] of code.matchAll(/from "\.\/(\w+\.ts)"/g)) {
        const borrowed = modules.get(imported) ?? modulesOf(major, root, tutorial).get(imported)
        if (borrowed !== undefined) modules.set(imported, borrowed)
      }
      const file = join(directory, page.replace(/\.\w+$/, ""), name)
      fs.mkdirSync(dirname(file), { recursive: true })
      fs.writeFileSync(file, code)
      written.set(file, own.has(name) ? page : tutorial)
    }
  }
  return written
}
