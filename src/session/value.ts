// Walks over the values in a session: mapping, comparing and describing them.
import * as Equal from "effect/Equal"
import * as Option from "#effect/Option"
import * as Schema from "#effect/Schema"
import * as Redacted from "effect/Redacted"
import { badData } from "./refusals.js"

/** A session's stored values by name. */
export type SessionData = { readonly [name: string]: unknown }

/** An object of names and their values, which unlike `SessionData` may have an `interface` for its type. */
export type NamedValues = SessionData | (object & NotNamedValues)

/** Rules out collections, promises, functions, dates and Effect's own values, none of which keeps its data by name. */
interface NotNamedValues {
  readonly [Symbol.iterator]?: never
  readonly [Symbol.toStringTag]?: never
  readonly [Symbol.hasInstance]?: never
  readonly [Symbol.toPrimitive]?: never
  readonly pipe?: never
}

/** The steps from a session to one of its values. */
export type Path = Array<string | number>

/** How deep values may nest, which keeps every recursive walk far from the stack limit. */
export const maxDepth = 100

/** Throws once a walk has gone deeper than values may nest, which is also where a cycle ends. */
const checkDepth = (path: Path): void => {
  if (path.length > maxDepth) {
    throw badData("TooDeep", path, `contains itself, or nests over ${maxDepth} levels deep. Store a flatter value.`)
  }
}

/** Tests for an object of no class. This is much quicker than `isPlain`, which also looks for symbols. */
export const isOrdinary = (value: unknown): value is SessionData => {
  if (typeof value !== "object" || value === null) return false
  const prototype: unknown = Object.getPrototypeOf(value)
  return prototype === Object.prototype || prototype === null
}

/** Tests for an object that is nothing more than its string keys. */
export const isPlain = (value: unknown): value is SessionData =>
  isOrdinary(value) && Object.getOwnPropertySymbols(value).length === 0

/** Tests for an instance of a class that was made with `Schema.Class` or one of its kin. */
export const isSchemaInstance = (value: object): boolean => Schema.isSchema(value.constructor)

/** Reads a name without consulting the prototype. */
export const lookup = (data: SessionData, name: string): Option.Option<unknown> =>
  Object.hasOwn(data, name) ? Option.some(data[name]) : Option.none()

/** Assigns a name as an own property, even `__proto__`. */
export const put = (target: Record<string, unknown>, name: string, value: unknown): void => {
  if (name !== "__proto__") target[name] = value
  else Object.defineProperty(target, name, { value, enumerable: true, writable: true, configurable: true })
}

/** Applies `f` to a child value with `step` added to the path. */
export const descend = <A>(path: Path, step: string | number, value: unknown, f: (v: unknown, p: Path) => A): A => {
  path.push(step)
  checkDepth(path)
  const result = f(value, path)
  path.pop()
  return result
}

/** Maps the values of a plain object, tracking the path. */
export const mapValues = (data: SessionData, path: Path, f: (value: unknown, path: Path) => unknown): SessionData => {
  const result: Record<string, unknown> = {}
  for (const name of Object.keys(data)) put(result, name, descend(path, name, data[name], f))
  return result
}

/** Maps the items of a collection, tracking the path. */
export const mapItems = <A>(items: Iterable<unknown>, path: Path, f: (value: unknown, path: Path) => A): Array<A> => {
  const result: Array<A> = []
  for (const item of items) result.push(descend(path, result.length, item, f))
  return result
}

/** Copies a value without its properties that are `undefined`, or gives the value itself if it has none. */
export const withoutUndefined = (value: unknown, path: Path): unknown => {
  if (!hasUndefined(value, path)) return value
  if (Array.isArray(value)) return mapItems(value, path, withoutUndefined)
  if (!isPlain(value)) return value
  const defined = Object.entries(value).filter(([, item]) => item !== undefined)
  return mapValues(Object.fromEntries(defined), path, withoutUndefined)
}

const hasUndefined = (value: unknown, path: Path): boolean => {
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) if (descend(path, index, value[index], hasUndefined)) return true
  } else if (isOrdinary(value)) {
    for (const name of Object.keys(value)) {
      const item = value[name]
      if (item === undefined || descend(path, name, item, hasUndefined)) return true
    }
  }
  return false
}

const sameItems = (a: ReadonlyArray<unknown>, b: ReadonlyArray<unknown>): boolean =>
  a.length === b.length && a.every((item, index) => same(item, b[index]))

const sameFields = (a: object, b: object): boolean =>
  Object.keys(a).length === Object.keys(b).length &&
  Object.entries(a).every(([name, value]) => Object.hasOwn(b, name) && same(value, (b as SessionData)[name]))

/** Compares two stored values by structure. The two zeros are the same, because JSON stores either as 0. */
export const same = (a: unknown, b: unknown): boolean => {
  if (a === b || Object.is(a, b)) return true
  if (typeof a !== "object" || typeof b !== "object" || a === null || b === null) return false
  if (isPlain(a) || isPlain(b)) return isPlain(a) && isPlain(b) && sameFields(a, b)
  if (a instanceof Uint8Array) return b instanceof Uint8Array && Buffer.compare(a, b) === 0
  if (a instanceof Date) return b instanceof Date && Object.is(a.getTime(), b.getTime())
  if (Object.getPrototypeOf(a) !== Object.getPrototypeOf(b)) return false
  if (Array.isArray(a) || a instanceof Map || a instanceof Set) return sameItems([...a], [...(b as Iterable<unknown>)])
  if (Redacted.isRedacted(a)) return same(Redacted.value(a), Redacted.value(b as Redacted.Redacted))
  if (a instanceof URL) return a.href === (b as URL).href
  return Equal.equals(a, b) || sameFields(a, b)
}

/** Names a value's type for an error, without revealing the value. */
export const describe = (value: unknown): string => {
  if (typeof value === "number") return Number.isFinite(value) ? "a number" : String(value)
  if (value === undefined || value === null) return String(value)
  if (typeof value !== "object") return `a ${typeof value}`
  if (Redacted.isRedacted(value)) return "a Redacted"
  if (Option.isOption(value)) return "an Option"
  const name = (value.constructor as { name?: unknown } | undefined)?.name
  return typeof name === "string" && name !== "Object"
    ? `${/^[AEIO]/.test(name) ? "an" : "a"} ${name}`
    : "an object with a prototype or symbol keys"
}
