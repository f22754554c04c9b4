// The public API is pinned in a file for each build, which only grows: a changed declaration is appended, and the
// last one of a name stands. `npm run pin:api` appends what is new to both. Whether a change is compatible with the
// first release is for the compiler to say, in test/effect3/compatibility.slow.test.ts.
import { appendFileSync, readFileSync } from "node:fs"
import { join, resolve } from "node:path"
import { beforeAll, expect, it } from "vitest"
import { major } from "#test/effect"
import { root } from "../support/needs.js"
import { compile, entriesOf, errorsIn, printApi } from "./declarations.js"

const pin = join(root, "test/release", major === 3 ? "api.txt" : "api-effect4.txt")
const misuse = resolve("test/release/misuse.ts")
const firstUse = resolve("test/release/firstTypes.ts")

// The source is written in Effect 4's words. On Effect 3 these are other names for the types that were pinned.
const respellings = [
  [/\bSchema\.Codec</g, "Schema.Schema<"],
  [/\bContext\.Key</g, "Context.Tag<"],
  [/\bDuration\.Input\b/g, "Duration.DurationInput"],
  [/(?<![.\w])Arbitrary</g, "fc.Arbitrary<"],
  [/\bSchemaError\b/g, "ParseResult.ParseError"],
  [/\bHttpRouter\.Request\b/g, "HttpLayerRouter.Request"],
  [/(?<!\/\/.*)\bApp</g, "HttpApp.Default<"]
]
const respell = (block) => (major === 3 ? respellings.reduce((text, pair) => text.replace(...pair), block) : block)

const nameOf = (block) => /^\/\/ (\S+ \S+)/.exec(block)[1]
const isExport = (block) => !block.startsWith("// mentioned:")
const pinned = () =>
  readFileSync(pin, "utf8")
    .split(/^(?=\/\/ )/m)
    .filter(Boolean)

let program
let api

const unpinned = () => {
  const blocks = pinned()
  const latest = new Map(blocks.map((block) => [nameOf(block), block]))
  // Types that are only mentioned may share a name.
  return api.blocks
    .map(respell)
    .filter((block) => (isExport(block) ? latest.get(nameOf(block)) !== block : !blocks.includes(block)))
}

beforeAll(() => {
  program = compile([...entriesOf(".").map(([, file]) => file), misuse, firstUse])
  api = printApi(program, ".")
  if (process.env.PIN_API) appendFileSync(pin, unpinned().join(""))
})

it("still has every export that was promised", () => {
  const names = new Set(api.blocks.map(nameOf))
  expect(
    pinned()
      .filter(isExport)
      .map(nameOf)
      .filter((name) => !names.has(name))
  ).toEqual([])
})

it("declares nothing that was not promised", () =>
  expect(unpinned(), "To promise these, run `npm run pin:api`").toEqual([]))

it("has no `any`, and a comment on every export", () =>
  expect({ anys: api.anys, undocumented: api.undocumented }).toEqual({ anys: [], undocumented: [] }))

it("refuses each misuse at compile time, and nothing else", () => expect(errorsIn(program, misuse)).toEqual([]))

it("compiles what a newcomer writes first, with no cast, and refuses the near misses", () =>
  expect(errorsIn(program, firstUse)).toEqual([]))
