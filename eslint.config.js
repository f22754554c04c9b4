import js from "@eslint/js"
import globals from "globals"
import { existsSync, readFileSync } from "node:fs"
import { dirname, join, relative, sep } from "node:path"
import { fileURLToPath } from "node:url"
import typescript from "typescript"
import ts from "typescript-eslint"

// For each folder, the order of its subfolders: one imports only from those in the rows below its own. Subfolders that
// are not listed here do not import each other.
const layout = {
  src: [
    ["cli", "testing"],
    ["api", "host", "url"],
    ["django"],
    ["accounts", "password"],
    ["auth"],
    ["csrf"],
    ["http"],
    ["request", "engines"],
    ["store"],
    ["move"],
    ["commit"],
    ["records"],
    ["driver"],
    ["settings"],
    ["format"],
    ["session"],
    ["effect3", "effect4"],
    ["node"]
  ],
  "src/api": [["effect3", "effect4"], ["contract"]],
  "src/engines": [["cachedSql"], ["sql"]]
}

// An alias stands for one file in each build, and an import of it is checked as an import of both.
const aliases = {
  "#api/": ["src/api/effect3", "src/api/effect4"],
  "#effect/": ["src/effect3/effect"],
  "#port/": ["src/effect3", "src/effect4"]
}

const root = dirname(fileURLToPath(import.meta.url))
const fromRoot = (path) => relative(root, path).split(sep).join("/")
const versionOf = (file) => /\/(effect[34])\//.exec(file)?.[1]

/** The source files that a specifier in `file` may stand for. */
const resolve = (file, specifier) => {
  if (specifier.startsWith(".")) return [fromRoot(join(root, dirname(file), specifier.replace(/\.js$/, ".ts")))]
  const [alias, folders = []] = Object.entries(aliases).find(([alias]) => specifier.startsWith(alias)) ?? []
  const twins = folders.map((folder) => `${folder}/${specifier.slice(alias.length)}.ts`)
  return twins.filter((twin) => versionOf(twin) === (versionOf(file) ?? versionOf(twin)))
}

// The usual plugins resolve an alias to one file, and do not count a cycle that runs through an import of types.
const specifiersIn = (text) => typescript.preProcessFile(text).importedFiles

const known = new Map()
const importsOf = (file) => {
  if (!known.has(file)) {
    const text = existsSync(join(root, file)) ? readFileSync(join(root, file), "utf8") : ""
    const imported = specifiersIn(text).flatMap(({ fileName }) => resolve(file, fileName))
    known.set(file, imported)
  }
  return known.get(file)
}

/** The shortest chain of imports from one file to another, if there is any. */
const chain = (from, to) => {
  const chains = new Map([[from, [from]]])
  for (const [file, steps] of chains) {
    if (file === to) return steps
    for (const next of importsOf(file)) if (!chains.has(next)) chains.set(next, [...steps, next])
  }
}

/** Says what is wrong if `target` is in a folder that `file` may not import from. */
const wrongWay = (file, target) => {
  const [ours, theirs] = [file, target].map((path) => dirname(path).split("/"))
  const fork = ours.findIndex((name, index) => name !== theirs[index])
  // A folder and its own subfolders may import each other's files.
  if (fork < 0 || fork === theirs.length) return undefined
  const parent = ours.slice(0, fork).join("/")
  const [from, to] = [ours, theirs].map((path) => (layout[parent] ?? []).findIndex((row) => row.includes(path[fork])))
  if (from >= 0 && from < to) return undefined
  return `${parent}/${ours[fork]} may not import from ${parent}/${theirs[fork]}. See the layout in eslint.config.js.`
}

const problemWith = (file, specifier) => {
  if (/^effect-session(\/|$)/.test(specifier)) return "Import the module itself, not an entry point."
  for (const target of resolve(file, specifier)) {
    if (target === "src/index.ts") return "Import the module itself, not an entry point."
    if (specifier.startsWith(".") && versionOf(target) && versionOf(target) !== versionOf(file)) {
      return "Only one build has that file. Import it by #api, #effect or #port."
    }
    const cycle = chain(target, file)
    const problem = wrongWay(file, target) ?? (cycle && `This import makes a cycle: ${[file, ...cycle].join(" → ")}.`)
    if (problem) return problem
  }
}

const imports = {
  create: (context) => ({
    Program: () => {
      const { filename, sourceCode } = context
      const file = fromRoot(filename)
      // An editor keeps this module loaded while files change.
      known.delete(file)
      for (const { fileName, pos } of specifiersIn(sourceCode.text)) {
        const message = problemWith(file, fileName)
        if (message) context.report({ loc: sourceCode.getLocFromIndex(pos), message })
      }
    }
  })
}

export default [
  { ignores: ["dist", "**/node_modules", "**/.data", "v4/{dist,src,test}", "v4/vitest.config.ts"] },
  { languageOptions: { globals: globals.node } },
  js.configs.recommended,
  ...ts.configs.recommended,
  { rules: { "@typescript-eslint/no-unused-vars": ["error", { argsIgnorePattern: "^_", ignoreRestSiblings: true }] } },
  {
    files: ["src/**", "examples/**/*.ts", "v4/examples/**/*.ts"],
    // These leave types to inference, as the frameworks expect and as the manual does.
    ignores: ["examples/frameworks/**", "examples/effect3/**"],
    rules: {
      curly: ["error", "multi-line"],
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/explicit-module-boundary-types": "error"
    }
  },
  { files: ["src/**"], plugins: { layout: { rules: { imports } } }, rules: { "layout/imports": "error" } }
]
