// Running Effect 3's Schemas. Effect 4's twin has the same exports.
import * as Either from "effect/Either"
import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import { type AST, type ParseOptions, typeAST } from "effect/SchemaAST"

export type { ParseError as SchemaError } from "effect/ParseResult"

export type { AST as Form } from "effect/SchemaAST"

/** Any serializer, whatever data it describes. */
export type AnySerializer = Schema.Schema.AnyNoContext & { readonly Encoded: string }

/** A class made with `Schema.Class` or one of its kin. */
export type SchemaClass = Schema.Schema.AnyNoContext & (abstract new (...args: never) => object)

/** Why a Schema did not convert a value, and where. It leaves out the issue's message, which quotes the value. */
export interface Misfit {
  readonly reason: "Misfit" | "Threw" | "Asynchronous" | "Unlisted"
  readonly steps: ReadonlyArray<PropertyKey>
}

/** One direction of a Schema. It never throws. */
export type Convert = (input: unknown) => Either.Either<unknown, Misfit>

/** Both directions of a Schema. */
export interface Codec {
  readonly encode: Convert
  readonly decode: Convert
}

const misfitOf = (issue: ParseResult.ParseIssue): Misfit => {
  const issues = ParseResult.ArrayFormatter.formatIssueSync(issue)
  // Effect 3 also calls it `Forbidden` when a step's effect dies, so only the message tells the two apart.
  if (issues.some(({ _tag, message }) => _tag === "Forbidden" && message.includes("resolved synchronously"))) {
    return { reason: "Asynchronous", steps: [] }
  }
  return { reason: "Misfit", steps: issues[0]?.path ?? [] }
}

const convert =
  (parse: (input: unknown) => Either.Either<unknown, ParseResult.ParseIssue>): Convert =>
  (input) => {
    try {
      return Either.mapLeft(parse(input), misfitOf)
    } catch {
      return Either.left({ reason: "Threw", steps: [] })
    }
  }

/** Both directions of a form. */
export const codecAt = (ast: AST, options?: ParseOptions): Codec => ({
  encode: convert(ParseResult.encodeUnknownEither(Schema.make(ast), options)),
  decode: convert(ParseResult.decodeUnknownEither(Schema.make(ast), options))
})

/** Tests for a form that checks a value, and transforms no part of it. */
export const onlyChecks = (ast: AST): boolean => typeAST(ast) === ast

/** A Schema's form, as it runs between a value and what a session stores. */
export const formOf = <A, I>(schema: Schema.Schema<A, I>): AST => schema.ast

// A Struct would otherwise drop the names it does not list, the login among them.
const preserving = { onExcessProperty: "preserve" } as const

/** Both directions of a serializer. */
export const serializing = (serializer: AnySerializer): Codec => codecAt(serializer.ast, preserving)

/** Decodes a class, with any fields that only a newer release of the application knows. */
export const classDecoder = (schema: SchemaClass): Convert => codecAt(schema.ast, preserving).decode

/** Tells the constructor of a Schema class that its fields have been checked. */
export const withoutChecks: Schema.MakeOptions & object = { disableValidation: true }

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
