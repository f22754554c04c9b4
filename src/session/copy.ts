// Copies the stored form of a value on its way into a session and out again, so that no caller shares anything with
// one. A field's Schema runs on the caller's side of the copy, so what it decodes is handed out untouched.
import * as Option from "#effect/Option"
import { withoutChecks } from "#port/schema"
import { badData } from "./refusals.js"
import {
  descend,
  describe,
  isOrdinary,
  isPlain,
  isSchemaInstance,
  mapItems,
  mapValues,
  maxDepth,
  type Path
} from "./value.js"

type Class = (new (fields: object, options: object) => object) & { readonly fields?: object }

// Only the constructor can give a copy the private members of its class.
const copyInstance = (value: object, path: Path): object => {
  const Class = value.constructor as Class
  // An error's `message` may be one of its fields, and is not enumerable.
  const names = [...Object.keys(value), ...Object.keys(Class.fields ?? {})].filter((name) => Object.hasOwn(value, name))
  const fields = mapValues(Object.fromEntries(names.map((name) => [name, Reflect.get(value, name)])), path, copy)
  try {
    const made = new Class(fields, withoutChecks)
    // The constructor may have filled in a default.
    for (const name of Object.keys(made)) if (!Object.hasOwn(value, name)) Reflect.deleteProperty(made, name)
    return made
  } catch {
    throw badData("Invalid", path, `is ${describe(value)} that no longer fits its class.`)
  }
}

const copyBuiltIn = (value: object, path: Path): object | undefined => {
  if (Array.isArray(value)) return mapItems(value, path, copy)
  if (value instanceof Date) return new Date(value.getTime())
  if (value instanceof Map) return new Map(mapItems(value, path, copy) as Array<[unknown, unknown]>)
  if (value instanceof Set) return new Set(mapItems(value, path, copy))
  if (value instanceof Uint8Array) return Buffer.isBuffer(value) ? Buffer.from(value) : new Uint8Array(value)
  return value instanceof URL ? new URL(value.href) : undefined
}

// Names are compared, because a test runner's sandbox or its fake clock has an `Array` or a `Date` of its own.
const builtIns = ["Array", "Date", "Map", "Set", "Uint8Array", "Buffer", "URL"]

/** Copies a stored value. What it passes by is immutable, or else is held only by a serializer of the application's. */
export const copy = (value: unknown, path: Path): unknown => {
  if (typeof value !== "object" || value === null) return value
  if (isPlain(value)) return mapValues(value, path, copy)
  const made = copyBuiltIn(value, path)
  if (made !== undefined) {
    if (made.constructor === value.constructor || builtIns.includes(value.constructor.name)) return made
    const plain = `a plain ${made.constructor.name}`
    const cure = `Store ${plain}, or use a field whose Schema turns it into one.`
    throw badData("Invalid", path, `is ${describe(value)}, which would come back as ${plain}. ${cure}`)
  }
  if (Option.isOption(value)) return Option.map(value, (inner) => descend(path, "value", inner, copy))
  return isSchemaInstance(value) ? copyInstance(value, path) : value
}

/** About what one value takes in memory, besides its text, in bytes. */
const valueSize = 32

/** How much a value may grow when its repeated parts are written out: a million values, or 64 sessions of text. */
const maxGrowth = 2 ** 25

const childrenOf = (value: object): Iterable<unknown> => {
  if (Array.isArray(value) || value instanceof Map || value instanceof Set) return value
  return isOrdinary(value) || Option.isOption(value) || isSchemaInstance(value) ? Object.values(value) : []
}

/**
 * Throws for a value that holds the same parts so often that copying or encoding it would use up the process's memory.
 * That would happen before `limits.size` is checked, so this goes first, and looks at each part only once.
 */
export const checkRepeats = (value: unknown, path: Path): void => {
  if (typeof value !== "object") return
  const sizes = new Map<object, number>()
  let growth = 0
  const sizeOf = (part: unknown, depth: number): number => {
    if (typeof part === "string") return valueSize + part.length
    if (typeof part !== "object" || part === null || depth > maxDepth) return valueSize
    let size = sizes.get(part)
    if (size !== undefined) {
      growth += size
      return size
    }
    // A part that contains itself counts once. The copy refuses it, unless its Schema leaves the cycle out.
    sizes.set(part, 0)
    size = valueSize
    for (const child of childrenOf(part)) size += sizeOf(child, depth + 1)
    sizes.set(part, size)
    return size
  }
  sizeOf(value, 0)
  if (growth > maxGrowth) {
    throw badData("TooLarge", path, "repeats its parts so often that it is too large to write out. Store each once.")
  }
}
