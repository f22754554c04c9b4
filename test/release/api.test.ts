import { readFileSync } from "node:fs"
import { resolve } from "node:path"
import ts from "typescript"
import { beforeAll, expect, it } from "vitest"

const entries = Object.entries(JSON.parse(readFileSync("package.json", "utf8")).exports)
  .filter(([, file]) => file.endsWith(".js"))
  .map(([path, file]) => [`effect-session${path.slice(1)}`, resolve(file.replace(/js$/, "d.ts"))])

const [lines, anys, undocumented] = [[], [], []]
let misuses

// Prints each export's declaration, then those of the types it mentions, which are just as public.
beforeAll(() => {
  const { options } = ts.parseJsonConfigFileContent(
    ts.readConfigFile("tsconfig.json", ts.sys.readFile).config,
    ts.sys,
    "."
  )
  const misuse = resolve("test/release/misuse.ts")
  const paths = Object.fromEntries(entries.map(([name, file]) => [name, [file]]))
  const program = ts.createProgram([...entries.map(([, file]) => file), misuse], { ...options, paths })
  misuses = program.getSemanticDiagnostics(program.getSourceFile(misuse))
  const [checker, printer] = [program.getTypeChecker(), ts.createPrinter({ removeComments: true })]
  const target = (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol)
  const [printed, mentioned] = [new Map(), new Set()]

  const print = (name, symbol) => {
    if (printed.has(symbol)) return lines.push(`// ${name} is ${printed.get(symbol)}`)
    printed.set(symbol, name)
    lines.push(`// ${name}`)
    const visit = (node) => {
      // The base class that `Data.TaggedError` makes has one in a constraint.
      if (node.kind === ts.SyntaxKind.AnyKeyword && !name.endsWith("_base")) anys.push(name)
      const found = ts.isIdentifier(node) && checker.getSymbolAtLocation(node)
      const [declaration] = (found && target(found).declarations) || []
      const topLevel =
        declaration && (ts.isSourceFile(declaration.parent ?? declaration) || ts.isVariableDeclaration(declaration))
      if (topLevel && declaration.parent && declaration.getSourceFile().fileName.startsWith(resolve("dist")))
        mentioned.add(target(found))
      ts.forEachChild(node, visit)
    }
    for (const declaration of symbol.declarations) {
      lines.push(printer.printNode(ts.EmitHint.Unspecified, declaration, declaration.getSourceFile()))
      visit(declaration)
    }
  }
  const printModule = (prefix, module) => {
    for (const exported of checker.getExportsOfModule(module).sort((a, b) => (a.name < b.name ? -1 : 1))) {
      const [name, symbol] = [prefix + exported.name, target(exported)]
      if (symbol.flags & ts.SymbolFlags.ValueModule) printModule(`${name}.`, symbol)
      else {
        if (symbol.getDocumentationComment(checker).length === 0) undocumented.push(name)
        print(name, symbol)
      }
    }
  }
  for (const [name, file] of entries) printModule(`${name} `, checker.getSymbolAtLocation(program.getSourceFile(file)))
  for (const symbol of mentioned) if (!printed.has(symbol)) print(`mentioned: ${symbol.name}`, symbol)
})

it("the public API is the one that was promised", () => expect(`${lines.join("\n")}\n`).toMatchFileSnapshot("api.txt"))

it("has no `any`, and a comment on every export", () =>
  expect({ anys, undocumented }).toEqual({ anys: [], undocumented: [] }))

it("refuses each misuse at compile time, and nothing else", () =>
  expect(misuses.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, "\n"))).toEqual([]))
