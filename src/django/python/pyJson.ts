/** JSON as Python reads and writes it. `JSON.parse` would round large integers, turn `7.0` into `7` and refuse `NaN`. */
import { isUtf8 } from "node:buffer"
import { badData } from "../../session/refusals.js"
import { descend, type Path } from "../../session/value.js"
import type { Entry, Node } from "./node.js"

const space = /[ \t\n\r]*/y
// Python refuses integers of over 4,300 digits.
const scalar = /null|true|false|NaN|-?Infinity|-?(?:0|[1-9]\d{0,4299})(\.\d+)?([eE][+-]?\d+)?/y
const constants = new Map([
  ["null", null],
  ["true", true],
  ["false", false]
])

/** Reads JSON as Python does: integers exactly, floats as floats, and `NaN` and `Infinity` as numbers. */
export const readJson = (text: string): Node => {
  let at = 0
  const fail = (): never => {
    throw badData("Invalid", [], "is not JSON.")
  }
  const peek = (): string | undefined => {
    space.lastIndex = at
    space.test(text)
    at = space.lastIndex
    return text[at]
  }
  const skip = (mark: string): boolean => {
    const found = peek() === mark
    if (found) at += 1
    return found
  }
  const string = (): string => {
    if (peek() !== '"') fail()
    const start = at
    at += 1
    while (at < text.length && text[at] !== '"') at += text[at] === "\\" ? 2 : 1
    at += 1
    try {
      return JSON.parse(text.slice(start, at)) as string
    } catch {
      return fail()
    }
  }
  const sequence = (close: string, item: () => void): void => {
    if (skip(close)) return
    do item()
    while (skip(","))
    if (!skip(close)) fail()
  }
  const value = (_: unknown, path: Path): Node => {
    if (peek() === '"') return { kind: "str", value: string() }
    if (skip("[")) {
      const items: Array<Node> = []
      sequence("]", () => items.push(descend(path, items.length, undefined, value)))
      return { kind: "list", items }
    }
    if (skip("{")) {
      const entries = new Map<string, Entry>()
      sequence("}", () => {
        const name = string()
        if (!skip(":")) fail()
        entries.set(name, [{ kind: "str", value: name }, descend(path, name, undefined, value)])
      })
      return { kind: "dict", entries: [...entries.values()] }
    }
    scalar.lastIndex = at
    const [token, fraction, exponent] = scalar.exec(text) ?? fail()
    at = scalar.lastIndex
    const constant = constants.get(token)
    if (constant !== undefined) return { kind: "constant", value: constant }
    return fraction || exponent || /[NI]/.test(token)
      ? { kind: "float", value: Number(token) }
      : { kind: "int", value: BigInt(token) }
  }
  const root = value(undefined, [])
  return peek() === undefined ? root : fail()
}

// Django reads the bytes as Latin-1, so only ASCII is safe.
const quote = (text: string): string =>
  JSON.stringify(text).replace(/[\x7f-\uffff]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`)

/** Python's `repr` of a float. */
const spell = (n: number): string => {
  if (!Number.isFinite(n)) return String(n)
  if (n !== 0 && (Math.abs(n) >= 1e16 || Math.abs(n) < 1e-4)) {
    return n.toExponential().replace(/e([+-])(\d)$/, (_, sign: string, digit: string) => `e${sign}0${digit}`)
  }
  return Number.isInteger(n) ? `${Object.is(n, -0) ? "-" : ""}${n}.0` : String(n)
}

/** Writes JSON as Django's serializer does, throwing for what it has no form for. */
export const writeJson = (node: Node, path: Path = []): string => {
  const child = (step: string | number, node: Node): string => descend(path, step, node, () => writeJson(node, path))
  const refuse = (): never => {
    throw badData("Unsupported", path, "holds a Python value that Django's JSON has no form for. Remove it.")
  }
  const text = (node: Node): string =>
    node.kind === "str" || (node.kind === "str2" && isUtf8(node.value)) ? node.value.toString() : refuse()
  switch (node.kind) {
    case "constant":
    case "int":
      return String(node.value)
    case "float":
      return spell(node.value)
    case "list":
    case "tuple":
      return `[${node.items.map((item, index) => child(index, item)).join(",")}]`
    case "dict":
      return `{${node.entries.map(([key, value]) => `${quote(text(key))}:${child(text(key), value)}`).join(",")}}`
    default:
      return quote(text(node))
  }
}
