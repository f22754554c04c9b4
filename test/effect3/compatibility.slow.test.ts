// Has the compiler prove that this build still gives what each earlier release declared. An export may take more or
// promise more than it did, but not the reverse.
import { readdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import ts from "typescript"
import { expect, it } from "vitest"
import { compile, entriesOf, errorsIn, exportsOf, printApi } from "../release/declarations.js"
import { unpackRelease1 } from "../support/release1.js"
import { unpackRelease2 } from "../support/release2.js"

const editDeclarations = (directory, edit) => {
  for (const name of readdirSync(join(directory, "dist"), { recursive: true }).filter((name) =>
    name.endsWith(".d.ts")
  )) {
    const file = join(directory, "dist", name)
    writeFileSync(file, edit(readFileSync(file, "utf8"), name))
  }
}

// Only the library can make a value of these types, since each has a brand. So the old declarations are given the
// current type, and must find in it the members that the old type had.
const branded = ["CurrentSession", "Session", "SessionStore", "UserSessions"]

const useCurrentBrands = (text) =>
  text.replace(
    new RegExp(
      `export interface (${branded.join("|")})\\b([^{]*)\\{\\s*readonly \\[\\w+\\]: typeof \\w+;([^}]*)\\}`,
      "g"
    ),
    (_, name, heritage, members) =>
      `export type ${name} = import("effect-session").${name}.${name};
       declare global { interface Former${name} ${heritage} {${members}} }`
  )

// Which way a type may change depends on who makes its values, and the checks of the functions that use it see to that.
const prelude = `
type Related<Old, Now> = [Old] extends [Now] ? true : [Now] extends [Old] ? true : false
type Kept<Old, Now> = [Old] extends [object] ? (keyof Old extends keyof Now ? Related<Old, Now> : false) : Related<Old, Now>
declare const fits: <Promised>(actual: Promised) => void
type One = old0.Auth.Backend<{ id: 1 }, "error 1", "service 1">
type Two = old0.Auth.Backend<{ id: 2 }, "error 2", "service 2">`

// The compiler cannot compare conditional types until it knows their arguments, so these exports are given some.
const instances = { "Auth.make": ['<One, "service", never>', "<One | Two, never, 1>"] }

const checksOf = ({ entry, path, symbol }, module) => {
  const checks = []
  if (symbol.flags & ts.SymbolFlags.Value) {
    const name = [...entry.split("/").slice(1), path].join(".")
    for (const given of instances[name] ?? [""])
      checks.push(`fits<typeof old${module}.${path}${given}>(now${module}.${path}${given})`)
  }
  if (symbol.flags & ts.SymbolFlags.Type) {
    const parameters = symbol.declarations.find((node) => node.typeParameters)?.typeParameters ?? []
    const samples = parameters.map(({ constraint, name }) => (constraint ? "never" : `{ ${name.text}: true }`))
    const type = samples.length > 0 ? `${path}<${samples.join(", ")}>` : path
    checks.push(`fits<Kept<old${module}.${type}, now${module}.${type}>>(true)`)
  }
  return checks
}

/** The compiler's complaints on putting each current export in the place of an earlier release's. */
const breaks = (directory, wanted = () => true) => {
  editDeclarations(directory, useCurrentBrands)
  const entries = entriesOf(directory)
  const modules = entries.map(([name]) => name)
  const exported = exportsOf(compile(entries.map(([, file]) => file)), entries).filter(wanted)
  const lines = [
    ...entries.map(([, file], index) => `import * as old${index} from "${file.replace(/d\.ts$/, "js")}"`),
    ...modules.map((name, index) => `import * as now${index} from "${name}"`),
    prelude,
    ...branded.map((name) => `fits<Former${name}>({} as now0.${name}.${name})`),
    ...exported.flatMap((item) => checksOf(item, modules.indexOf(item.entry)))
  ]
  const file = join(directory, "checks.ts")
  writeFileSync(file, lines.join("\n"))
  return errorsIn(compile([file]), file)
}

it("the pin starts with what the first release declared", () => {
  const directory = unpackRelease1()
  const declared = printApi(compile(entriesOf(directory).map(([, file]) => file)), directory).blocks.join("")
  expect(readFileSync("test/release/api.txt", "utf8").slice(0, declared.length)).toBe(declared)
})

it("every export can stand in for the first release's", () => expect(breaks(unpackRelease1())).toEqual([]))

it("every export can stand in for the second release's", () => expect(breaks(unpackRelease2(3))).toEqual([]))

it("would notice a lost export, a lost option, a narrower argument and a new requirement", () => {
  const directory = unpackRelease1()
  const pretend = {
    "http/CurrentSession.d.ts": (text) =>
      `${text}\nexport declare const lost: 1`
        .replace("const flush: Write", "const flush: Effect.Effect<void, SessionError>")
        .replace("merge: (data: SessionData)", "merge: (data: SessionData | null)"),
    "http/exchange.d.ts": (text) => text.replace("interface Options {", "interface Options { lost?: true;")
  }
  editDeclarations(directory, (text, name) => pretend[name]?.(text) ?? text)
  const errors = breaks(directory, ({ path }) => /^(CurrentSession\.|SessionMiddleware\.Options)/.test(path))
  expect(errors.map(({ line }) => /old0\.([\w.]+)/.exec(line)[1])).toEqual([
    "CurrentSession.flush",
    "CurrentSession.lost",
    "CurrentSession.merge",
    "SessionMiddleware.Options"
  ])
})
