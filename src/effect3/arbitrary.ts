// Random values for property tests, from Effect 3's FastCheck. Effect 4's twin has the same exports.
import * as fc from "effect/FastCheck"

export type { Arbitrary } from "effect/FastCheck"

/** One of the values. */
export const constants = <A>(...values: Array<A>): fc.Arbitrary<A> => fc.constantFrom(...values)

/** A value from one of the choices. */
export const oneOf = <A>(...choices: Array<fc.Arbitrary<A>>): fc.Arbitrary<A> => fc.oneof(...choices)

/** What `f` makes of a value. */
export const map = <A, B>(self: fc.Arbitrary<A>, f: (value: A) => B): fc.Arbitrary<B> => self.map(f)

/** A value from each. */
export const pair = <A, B>(first: fc.Arbitrary<A>, second: fc.Arbitrary<B>): fc.Arbitrary<[A, B]> =>
  fc.tuple(first, second)

/** Up to `maxLength` items. */
export const array = <A>(item: fc.Arbitrary<A>, maxLength: number): fc.Arbitrary<Array<A>> =>
  fc.array(item, { maxLength })

/** A whole number from `min` to `max`, both included. */
export const integer = (min: number, max: number): fc.Arbitrary<number> => fc.integer({ min, max })

/** Any finite number. */
export const finite: fc.Arbitrary<number> = fc.double({ noNaN: true, noDefaultInfinity: true })

/** Any bigint. */
export const bigint: fc.Arbitrary<bigint> = fc.bigInt()

/** Any web address. */
export const url: fc.Arbitrary<URL> = fc.webUrl().map((href) => new URL(href))
