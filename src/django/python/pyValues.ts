/** Converts a tree of Python data to the values that a session holds, and changed values back into such a tree. */
import type * as DateTime from "#effect/DateTime"
import { isUtf8 } from "node:buffer"
import { inspect } from "node:util"
import { cureFor } from "../../format/cures.js"
import { badData } from "../../session/refusals.js"
import { descend, describe, isPlain, mapItems, type Path, put, same } from "../../session/value.js"
import type { Entry, Node } from "./node.js"
import { argumentsOf, calleeOf, fromCall, PythonObject, toCall } from "./pyObjects.js"

/** Converts between one stored Python value and ours. */
export interface Converter {
  readonly toValue: (node: Node) => unknown
  /** Keeps every part of `previous` whose value has not changed, so its Python type and spelling survive. */
  readonly toNode: (value: unknown, previous: Node | undefined) => Node
}

/** What a converter needs to know. */
export interface ConverterOptions {
  /** The zone of naive datetimes, when the site has them. */
  readonly local: DateTime.TimeZone | undefined
  /** Whether new values may be of types that only a pickle holds. */
  readonly rich: boolean
  /** How large the value may be once its shared parts are counted every time they appear. */
  readonly limit: number
}

const entriesOf = (node: Node | undefined): ReadonlyArray<Entry> | undefined =>
  node?.kind === "dict" ||
  (node?.kind === "call" && calleeOf(node) === "collections.OrderedDict" && argumentsOf(node).length === 0)
    ? node.entries
    : undefined

const itemsOf = (node: Node | undefined): ReadonlyArray<Node> | undefined => {
  const source = /^builtins\.(frozen)?set$/.test(calleeOf(node) ?? "") ? argumentsOf(node)[0] : node
  return source !== undefined && source.kind !== "call" && "items" in source ? source.items : undefined
}

/** Builds a converter, to be used for one record. */
export const converter = ({ limit, local, rich }: ConverterOptions): Converter => {
  const values = new Map<Node, unknown>()
  const open = new Set<Node>()
  let budget = limit

  const spend = (size: number): void => {
    budget -= size
    if (budget < 0) throw badData("TooLarge", [], `expands past the limit of ${limit} bytes. Raise limits.size.`)
  }
  const convert = (node: Node, path: Path): unknown => {
    const entries = entriesOf(node)
    if (entries !== undefined) {
      const pairs = entries.map(([key, value]) => {
        const name = descend(path, "key", key, visit)
        return [name, descend(path, typeof name === "string" ? name : "value", value, visit)] as const
      })
      if (!pairs.every(([name]) => typeof name === "string")) return new Map(pairs)
      const object: Record<string, unknown> = {}
      for (const [name, value] of pairs) put(object, name as string, value)
      return object
    }
    const items = itemsOf(node)
    if (items !== undefined) {
      const list = mapItems(items, path, visit)
      return node.kind === "list" || node.kind === "tuple" ? list : new Set(list)
    }
    switch (node.kind) {
      case "constant":
      case "float":
      case "str":
        return node.value
      case "int":
        if (Number.isSafeInteger(Number(node.value))) return Number(node.value)
        spend(node.value.toString(16).length / 2)
        return node.value
      case "str2":
      case "bytes":
      case "bytearray":
        return node.kind === "str2" && isUtf8(node.value) ? node.value.toString() : new Uint8Array(node.value)
      default:
        return (node.kind === "call" ? fromCall(node, local) : undefined) ?? new PythonObject(node)
    }
  }
  const visit = (input: unknown, path: Path): unknown => {
    const node = input as Node
    if (open.has(node)) return new PythonObject(node)
    open.add(node)
    const value = convert(node, path)
    open.delete(node)
    spend(typeof value === "string" || value instanceof Uint8Array ? value.length + 1 : 1)
    values.set(node, value)
    return value
  }

  // Matches by value first, so that an item which only moved keeps its type.
  const rebuildItems = (
    items: Iterable<unknown>,
    previous: Node | undefined,
    path: Path,
    hashable: boolean
  ): Array<Node> => {
    const old = itemsOf(previous) ?? []
    const byText = new Map<string, Node>()
    const textOf = (value: unknown): string => inspect(value, { depth: 8, sorted: true, breakLength: Infinity })
    return mapItems(items, path, (item, path) => {
      const inPlace = old[path.at(-1) as number]
      if (inPlace !== undefined && same(item, values.get(inPlace))) return inPlace
      if (byText.size === 0) for (const node of old) byText.set(textOf(values.get(node)), node)
      return rebuild(item, (old.length > 0 ? byText.get(textOf(item)) : undefined) ?? inPlace, path, hashable)
    })
  }
  const rebuildEntries = (pairs: ReadonlyMap<unknown, unknown>, previous: Node | undefined, path: Path): Node => {
    const old = new Map(entriesOf(previous)?.map((entry) => [values.get(entry[0]), entry]))
    const keys = new Set([...[...old.keys()].filter((key) => pairs.has(key)), ...pairs.keys()])
    const entries = Array.from(keys, (key): Entry => {
      const [oldKey, oldValue] = old.get(key) ?? []
      const value = descend(path, typeof key === "string" ? key : "value", pairs.get(key), (value) =>
        rebuild(value, oldValue, path, false)
      )
      return [rebuild(key, oldKey, path, true), value]
    })
    return previous?.kind === "call" && entriesOf(previous) ? { ...previous, entries } : { kind: "dict", entries }
  }
  const rebuild = (value: unknown, previous: Node | undefined, path: Path, hashable: boolean): Node => {
    if (previous !== undefined && values.has(previous) && same(value, values.get(previous))) return previous
    if (value === null || typeof value === "boolean") return { kind: "constant", value }
    if (typeof value === "string") return { kind: "str", value }
    if (typeof value === "bigint") return { kind: "int", value }
    if (typeof value === "number") {
      const whole = Number.isSafeInteger(value) && !Object.is(value, -0) && previous?.kind !== "float"
      return whole ? { kind: "int", value: BigInt(value) } : { kind: "float", value }
    }
    if (value instanceof PythonObject) return PythonObject.nodeOf(value)
    if (Array.isArray(value)) {
      const kind = hashable || previous?.kind === "tuple" ? "tuple" : "list"
      return { kind, items: rebuildItems(value, previous, path, hashable) }
    }
    if (isPlain(value) && !hashable) return rebuildEntries(new Map(Object.entries(value)), previous, path)
    if (rich) {
      if (value instanceof Map && !hashable) return rebuildEntries(value, previous, path)
      if (value instanceof Uint8Array) return { kind: "bytes", value: Buffer.from(value) }
      if (value instanceof Set) {
        const kind = hashable || previous?.kind === "frozenset" ? "frozenset" : "set"
        return { kind, items: rebuildItems(value, previous, path, true) }
      }
      const call = toCall(value, local)
      if (call !== undefined) return call
    }
    const what = hashable && isPlain(value) ? "an object used as a key or in a Set" : describe(value)
    throw badData("Invalid", path, `is ${what}, which Django could not read. ${cureFor(value)}`)
  }

  return { toValue: (node) => visit(node, []), toNode: (value, previous) => rebuild(value, previous, [], false) }
}
