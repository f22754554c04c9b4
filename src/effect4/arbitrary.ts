// Random values for property tests, from Effect 4's Arbitrary. Effect 3's twin has the same exports.
import * as Arbitrary from "effect/Arbitrary"
import * as Schema from "effect/Schema"

export { type Arbitrary, map } from "effect/Arbitrary"

/** A whole number from `min` to `max`, both included. */
export const integer = (min: number, max: number): Arbitrary.Arbitrary<number> =>
  Arbitrary.schema(Schema.Int.check(Schema.isBetween({ minimum: min, maximum: max })))

/** One of the values. */
export const constants = <A>(...values: Array<A>): Arbitrary.Arbitrary<A> =>
  Arbitrary.map(integer(0, values.length - 1), (index) => values[index] as A)

/** A value from one of the choices. */
export const oneOf = <A>(...choices: Array<Arbitrary.Arbitrary<A>>): Arbitrary.Arbitrary<A> =>
  Arbitrary.flatMap(constants(...choices), (choice) => choice)

/** A value from each. */
export const pair = <A, B>(
  first: Arbitrary.Arbitrary<A>,
  second: Arbitrary.Arbitrary<B>
): Arbitrary.Arbitrary<[A, B]> => Arbitrary.all([first, second])

/** Up to `maxLength` items. */
export const array = <A>(item: Arbitrary.Arbitrary<A>, maxLength: number): Arbitrary.Arbitrary<Array<A>> =>
  Arbitrary.array(item, { maxLength })

/** Any finite number. */
export const finite: Arbitrary.Arbitrary<number> = Arbitrary.schema(Schema.Finite)

/** Any bigint. */
export const bigint: Arbitrary.Arbitrary<bigint> = Arbitrary.schema(Schema.BigInt)

/** Any web address. */
export const url: Arbitrary.Arbitrary<URL> = Arbitrary.schema(Schema.URL)
