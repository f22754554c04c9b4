// Reads a built package's declarations with the compiler.
import { readFileSync } from "node:fs"
import { resolve } from "node:path"
import ts from "typescript"

/** Each path that a package exports, with its declaration file. */
export const entriesOf = (directory) =>
  Object.entries(JSON.parse(readFileSync(resolve(directory, "package.json"), "utf8")).exports)
    .filter(([, file]) => file.endsWith(".js"))
    .map(([path, file]) => [`effect-session${path.slice(1)}`, resolve(directory, file.replace(/js$/, "d.ts"))])

const config = ts.readConfigFile("tsconfig.json", ts.sys.readFile).config
const options = {
  ...ts.parseJsonConfigFileContent(config, ts.sys, resolve(".")).options,
  paths: Object.fromEntries(entriesOf(".").map(([name, file]) => [name, [file]]))
}

// Parsing Effect's declarations is most of the work, and is done once.
const parsed = new Map()

/** Compiles files in which "effect-session" is this build. */
export const compile = (files) => {
  const host = ts.createCompilerHost(options)
  const { getSourceFile } = host
  host.getSourceFile = (name, ...rest) => {
    if (!name.includes("/node_modules/")) return getSourceFile(name, ...rest)
    if (!parsed.has(name)) parsed.set(name, getSourceFile(name, ...rest))
    return parsed.get(name)
  }
  return ts.createProgram(files, options, host)
}

/** The errors in one of a program's files, each with its line. */
export const errorsIn = (program, file) => {
  const source = program.getSourceFile(file)
  return [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)].map(
    ({ messageText, start }) => ({
      line: source.text.split("\n")[source.getLineAndCharacterOfPosition(start).line],
      message: ts.flattenDiagnosticMessageText(messageText, "\n")
    })
  )
}

const targetOf = (checker, symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol)

/** Every export of the entries, such as `Session.get` in "effect-session", in order of name. */
export const exportsOf = (program, entries) => {
  const checker = program.getTypeChecker()
  const within = (module, entry, prefix) =>
    checker
      .getExportsOfModule(module)
      .sort((a, b) => (a.name < b.name ? -1 : 1))
      .flatMap((exported) => {
        const symbol = targetOf(checker, exported)
        const path = prefix + exported.name
        return symbol.flags & ts.SymbolFlags.ValueModule ? within(symbol, entry, `${path}.`) : [{ entry, path, symbol }]
      })
  return entries.flatMap(([entry, file]) => within(checker.getSymbolAtLocation(program.getSourceFile(file)), entry, ""))
}

/** Prints each export's declaration, then those of the types it mentions, which are just as public. */
export const printApi = (program, directory) => {
  const checker = program.getTypeChecker()
  const printer = ts.createPrinter({ removeComments: true })
  const api = { blocks: [], anys: [], undocumented: [] }
  const printed = new Map()
  const mentioned = new Set()

  const isOurs = (symbol) => {
    const declaration = symbol.declarations?.[0]
    if (declaration?.parent === undefined) return false
    const topLevel = ts.isSourceFile(declaration.parent) || ts.isVariableDeclaration(declaration)
    return topLevel && declaration.getSourceFile().fileName.startsWith(resolve(directory, "dist"))
  }
  const print = (name, symbol) => {
    if (printed.has(symbol)) return api.blocks.push(`// ${name} is ${printed.get(symbol)}\n`)
    printed.set(symbol, name)
    const visit = (node) => {
      // The base class that `Data.TaggedError` makes has one in a constraint.
      if (node.kind === ts.SyntaxKind.AnyKeyword && !name.endsWith("_base")) api.anys.push(name)
      const found = ts.isIdentifier(node) && checker.getSymbolAtLocation(node)
      if (found && isOurs(targetOf(checker, found))) mentioned.add(targetOf(checker, found))
      ts.forEachChild(node, visit)
    }
    symbol.declarations.forEach(visit)
    const texts = symbol.declarations.map((node) =>
      printer.printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
    )
    api.blocks.push(`// ${name}\n${texts.join("\n")}\n`)
  }

  for (const { entry, path, symbol } of exportsOf(program, entriesOf(directory))) {
    if (isOurs(symbol) && symbol.getDocumentationComment(checker).length === 0)
      api.undocumented.push(`${entry} ${path}`)
    print(`${entry} ${path}`, symbol)
  }
  for (const symbol of mentioned) if (!printed.has(symbol)) print(`mentioned: ${symbol.name}`, symbol)
  return api
}
