// Running Effect 4's Schemas, so that they store what Effect 3's do. Effect 3's twin has the same exports.
import * as Effect from "effect/Effect"
import type * as Option from "effect/Option"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import type { ParseOptions } from "effect/SchemaAST"
import * as SchemaGetter from "effect/SchemaGetter"
import * as SchemaIssue from "effect/SchemaIssue"
import * as SchemaParser from "effect/SchemaParser"
import { storedForm } from "./storedForm.js"

export type { SchemaError } from "effect/Schema"

/** Any serializer, whatever data it describes. */
export type AnySerializer = Schema.Codec<unknown, string>

/** A class made with `Schema.Class` or one of its kin. */
export type SchemaClass = Schema.Codec<unknown, unknown> & (abstract new (...args: never) => object)

/** Where a value does not fit a Schema. It leaves out the issue's message, which quotes the value. */
export interface Misfit {
  readonly steps: ReadonlyArray<PropertyKey>
  /** What to say in place of "does not fit", where more is known. */
  readonly problem?: string
}

/** One direction of a Schema. */
export type Convert<A = unknown> = (input: unknown) => Result.Result<A, Misfit>

const format = SchemaIssue.makeFormatterStandardSchemaV1()

const misfitOf = (issue: SchemaIssue.Issue): Misfit => ({
  steps: (format(issue).issues[0]?.path ?? []).map((step) => (typeof step === "object" ? step.key : step))
})

/** Encodes a value to the form that a session stores. */
export const encoder = <A, I>(schema: Schema.Codec<A, I>): Convert => {
  const encode = SchemaParser.encodeUnknownResult(storedForm(schema))
  return (value) => Result.mapError(encode(value), misfitOf)
}

/** Decodes the form that a session stores. */
export const decoder = <A, I>(schema: Schema.Codec<A, I>): ((stored: unknown) => Option.Option<A>) => {
  const decode = Schema.decodeUnknownOption(storedForm(schema))
  return (stored) => decode(stored)
}

// A Struct drops the names that it does not list, and Effect 4 cannot be told to keep them, only to fail.
const strict = { onExcessProperty: "error" } as const

type Parser = (input: unknown, options?: ParseOptions) => Result.Result<unknown, SchemaIssue.Issue>

/** Runs one direction of a serializer, and fails rather than lose a name, which could be the login. */
const keepingNames =
  (parse: Parser): Convert =>
  (input) => {
    const result = Result.mapError(parse(input, strict), misfitOf)
    if (Result.isSuccess(result) || Result.isFailure(parse(input))) return result
    const cure = "Wrap the Struct in Schema.StructWithRest(struct, [Schema.Record(Schema.String, Schema.Unknown)])."
    const problem = `is not listed in the serializer's Schema, which would drop it. ${cure}`
    return Result.fail({ ...result.failure, problem })
  }

/** Both directions of a serializer. */
export const serializing = (serializer: AnySerializer): { readonly encode: Convert; readonly decode: Convert } => ({
  encode: keepingNames(SchemaParser.encodeUnknownResult(serializer)),
  decode: keepingNames(SchemaParser.decodeUnknownResult(serializer))
})

/** Decodes a class. One with fields that only a newer release of the application knows is none, so they are not lost. */
export const classDecoder = (schema: SchemaClass): ((stored: unknown) => Option.Option<object>) => {
  const decode = Schema.decodeUnknownOption(storedForm(schema), strict)
  return (stored) => decode(stored) as Option.Option<object>
}

/** A Schema between text and `A`, made of two functions that throw what they refuse. */
export const fromFunctions = <A>(
  identifier: string,
  is: (value: unknown) => value is A,
  codec: { readonly decode: (text: string) => A; readonly encode: (value: A) => string }
): Schema.Codec<A, string> => {
  const lift = <From, To>(f: (input: From) => To): SchemaGetter.Getter<To, From> =>
    SchemaGetter.transformEffect((input) =>
      Effect.try({
        try: () => f(input),
        catch: (error) => new SchemaIssue.InvalidValue({ message: (error as Error).message })
      })
    )
  const data = Schema.declare(is, { identifier: "SessionData" })
  return Schema.String.pipe(Schema.decodeTo(data, { decode: lift(codec.decode), encode: lift(codec.encode) })).annotate(
    { identifier }
  )
}
