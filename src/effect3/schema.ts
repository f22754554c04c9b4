// Running Effect 3's Schemas. Effect 4's twin has the same exports.
import * as Either from "effect/Either"
import type * as Option from "effect/Option"
import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"

export type { ParseError as SchemaError } from "effect/ParseResult"

/** Any serializer, whatever data it describes. */
export type AnySerializer = Schema.Schema.AnyNoContext & { readonly Encoded: string }

/** A class made with `Schema.Class` or one of its kin. */
export type SchemaClass = Schema.Schema.AnyNoContext & (abstract new (...args: never) => object)

/** Where a value does not fit a Schema. It leaves out the issue's message, which quotes the value. */
export interface Misfit {
  readonly steps: ReadonlyArray<PropertyKey>
  /** What to say in place of "does not fit", where more is known. */
  readonly problem?: string
}

/** One direction of a Schema. */
export type Convert<A = unknown> = (input: unknown) => Either.Either<A, Misfit>

const misfitOf = (issue: ParseResult.ParseIssue): Misfit => ({
  steps: ParseResult.ArrayFormatter.formatIssueSync(issue)[0]?.path ?? []
})

/** Encodes a value to the form that a session stores. */
export const encoder = <A, I>(schema: Schema.Schema<A, I>): Convert => {
  const encode = ParseResult.encodeUnknownEither(schema)
  return (value) => Either.mapLeft(encode(value), misfitOf)
}

/** Decodes the form that a session stores. */
export const decoder = <A, I>(schema: Schema.Schema<A, I>): ((stored: unknown) => Option.Option<A>) => {
  const decode = ParseResult.decodeUnknownOption(schema)
  return (stored) => decode(stored)
}

// A Struct would otherwise drop the names it does not list, the login among them.
const preserving = { onExcessProperty: "preserve" } as const

/** Both directions of a serializer. */
export const serializing = (serializer: AnySerializer): { readonly encode: Convert; readonly decode: Convert } => {
  const encode = ParseResult.encodeUnknownEither(serializer, preserving)
  const decode = ParseResult.decodeUnknownEither(serializer, preserving)
  return {
    encode: (data) => Either.mapLeft(encode(data), misfitOf),
    decode: (text) => Either.mapLeft(decode(text), misfitOf)
  }
}

/** Decodes a class, with any fields that only a newer release of the application knows. */
export const classDecoder = (schema: SchemaClass): ((stored: unknown) => Option.Option<object>) => {
  const decode = ParseResult.decodeUnknownOption(schema, preserving)
  return (stored) => decode(stored)
}

/** A Schema between text and `A`, made of two functions that throw what they refuse. */
export const fromFunctions = <A>(
  identifier: string,
  is: (value: unknown) => value is A,
  codec: { readonly decode: (text: string) => A; readonly encode: (value: A) => string }
): Schema.Schema<A, string> => {
  const lift =
    <From, To>(f: (input: From) => To) =>
    (input: From, _: unknown, ast: ParseResult.Type["ast"]): Either.Either<To, ParseResult.ParseIssue> =>
      Either.try({ try: () => f(input), catch: (error) => new ParseResult.Type(ast, input, (error as Error).message) })
  return Schema.transformOrFail(Schema.String, Schema.declare(is, { identifier: "SessionData" }), {
    decode: lift(codec.decode),
    encode: lift(codec.encode)
  }).annotations({ identifier })
}
