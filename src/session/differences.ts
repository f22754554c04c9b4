// Finds where two values differ, to say whether one that was set is the one that comes back.
import * as DateTime from "#effect/DateTime"
import * as Predicate from "#effect/Predicate"
import * as BigDecimal from "effect/BigDecimal"
import * as Equal from "effect/Equal"
import * as Redacted from "effect/Redacted"
import { isOrdinary, isPlain, type Path, same } from "./value.js"

/** One place at which two values differ. A property that is missing counts as `undefined`. */
export interface Difference {
  readonly path: Path
  readonly before: unknown
  readonly after: unknown
}

// Effect's collections, such as `Chunk`, can hold the same items in several ways. Those with a tag are no collections.
const isCollection = (value: object): value is Iterable<unknown> =>
  value instanceof Map ||
  value instanceof Set ||
  (Equal.isEqual(value) && Symbol.iterator in value && !("_tag" in value))

const isSameClass = (a: object, b: object): boolean => Object.getPrototypeOf(a) === Object.getPrototypeOf(b)

/** The parts of two objects of one kind. It gives `undefined` for those of two kinds, and those with no parts to see. */
const partsOf = (a: object, b: object): readonly [object, object] | undefined => {
  if (!isSameClass(a, b)) return isPlain(a) && isPlain(b) ? [a, b] : undefined
  if (Array.isArray(a) || isOrdinary(a)) return [a, b]
  if (isWhole(a)) return undefined
  if (isCollection(a) && isCollection(b)) return [[...a], [...b]]
  if (Redacted.isRedacted(a) && Redacted.isRedacted(b)) return [[Redacted.value(a)], [Redacted.value(b)]]
  return Object.keys(a).length > 0 ? [a, b] : undefined
}

/** Tests for an object that `same` compares whole. Of Effect's, those are the ones that may keep a cache in a field. */
const isWhole = (value: object): boolean =>
  value instanceof Date ||
  value instanceof URL ||
  value instanceof Uint8Array ||
  DateTime.isDateTime(value) ||
  BigDecimal.isBigDecimal(value)

const own = (parts: object, name: string): unknown =>
  Object.hasOwn(parts, name) ? Reflect.get(parts, name) : undefined

/** Lists the places where two values differ. Objects whose state is all private may differ, so they are listed too. */
export const differences = (first: unknown, second: unknown): Array<Difference> => {
  const found: Array<Difference> = []
  const path: Path = []
  const ancestors: Array<object> = []

  const step = (name: string | number, before: unknown, after: unknown): void => {
    if (before === after) return
    path.push(name)
    visit(before, after)
    path.pop()
  }

  const visit = (before: unknown, after: unknown): void => {
    if (typeof before !== "object" || typeof after !== "object" || before === null || after === null) {
      if (!same(before, after)) found.push({ path: [...path], before, after })
      return
    }
    if (before === after || ancestors.includes(before)) return
    const [a, b] = partsOf(before, after) ?? []
    if (a === undefined || b === undefined) {
      if (!isWhole(before) || !same(before, after)) found.push({ path: [...path], before, after })
      return
    }
    ancestors.push(before)
    if (Array.isArray(a) && Array.isArray(b)) {
      if (a.length !== b.length) found.push({ path: [...path], before, after })
      for (let index = 0; index < Math.min(a.length, b.length); index++) step(index, a[index], b[index])
    } else {
      for (const name of Object.keys(a)) step(name, own(a, name), own(b, name))
      for (const name of Object.keys(b)) if (!Object.hasOwn(a, name)) step(name, undefined, own(b, name))
    }
    ancestors.pop()
  }

  visit(first, second)
  return found
}

/** Tests for two values in which no difference can be seen. */
export const alike = (a: unknown, b: unknown): boolean =>
  differences(a, b).every(({ after, before }) => same(before, after))

/** Counts the properties and the classes that one value has and the other has lost. */
export const losses = (first: unknown, second: unknown): number =>
  differences(first, second).filter(
    ({ after, before }) =>
      after === undefined || (Predicate.isObject(before) && Predicate.isObject(after) && !isSameClass(before, after))
  ).length
