// Running Effect 4's Schemas, so that they store what Effect 3's do. Effect 3's twin has the same exports.
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import { type AST, type ParseOptions, toType } from "effect/SchemaAST"
import * as SchemaGetter from "effect/SchemaGetter"
import * as SchemaIssue from "effect/SchemaIssue"
import * as SchemaParser from "effect/SchemaParser"
import { storedForm } from "./storedForm.js"

export type { SchemaError } from "effect/Schema"

export type { AST as Form } from "effect/SchemaAST"

/** Any serializer, whatever data it describes. */
export type AnySerializer = Schema.Codec<unknown, string>

/** A class made with `Schema.Class` or one of its kin. */
export type SchemaClass = Schema.Codec<unknown, unknown> & (abstract new (...args: never) => object)

/** Why a Schema did not convert a value, and where. It leaves out the issue's message, which quotes the value. */
export interface Misfit {
  readonly reason: "Misfit" | "Threw" | "Asynchronous" | "Unlisted"
  readonly steps: ReadonlyArray<PropertyKey>
}

/** One direction of a Schema. It never throws. */
export type Convert = (input: unknown) => Result.Result<unknown, Misfit>

/** Both directions of a Schema. */
export interface Codec {
  readonly encode: Convert
  readonly decode: Convert
}

const misfitOf = (cause: Cause.Cause<SchemaIssue.Issue>): Misfit => {
  const issue = Option.getOrUndefined(Cause.findErrorOption(cause))
  if (issue === undefined) {
    return { reason: Cause.isAsyncFiberError(Cause.squash(cause)) ? "Asynchronous" : "Threw", steps: [] }
  }
  const { issues } = SchemaIssue.makeFormatterStandardSchemaV1()(issue)
  const steps = (issues[0]?.path ?? []).map((step) => (typeof step === "object" ? step.key : step))
  return { reason: "Misfit", steps }
}

const convert =
  (parse: (input: unknown) => Exit.Exit<unknown, SchemaIssue.Issue>): Convert =>
  (input) => {
    try {
      const exit = parse(input)
      return exit._tag === "Success" ? Result.succeed(exit.value) : Result.fail(misfitOf(exit.cause))
    } catch {
      return Result.fail({ reason: "Threw", steps: [] })
    }
  }

/** Both directions of a form. */
export const codecAt = (ast: AST, options?: ParseOptions): Codec => {
  const schema = Schema.make<Schema.Codec<unknown, unknown>>(ast)
  return {
    encode: convert(SchemaParser.encodeUnknownExit(schema, options)),
    decode: convert(SchemaParser.decodeUnknownExit(schema, options))
  }
}

/** Tests for a form that checks a value, and transforms no part of it. */
export const onlyChecks = (ast: AST): boolean => toType(ast) === ast

/** A Schema's form, as it runs between a value and what a session stores. */
export const formOf = <A, I>(schema: Schema.Codec<A, I>): AST => storedForm(schema.ast)

// A Struct drops the names that it does not list, and Effect 4 cannot be told to keep them, only to fail.
const strict = { onExcessProperty: "error" } as const

/** Both directions of a serializer, which fail rather than lose a name, since that could be the login. */
export const serializing = (serializer: AnySerializer): Codec => {
  const [keeping, dropping] = [codecAt(serializer.ast, strict), codecAt(serializer.ast)]
  const direction =
    (name: keyof Codec): Convert =>
    (input) =>
      Result.mapError(keeping[name](input), (misfit): Misfit =>
        Result.isSuccess(dropping[name](input)) ? { ...misfit, reason: "Unlisted" } : misfit
      )
  return { encode: direction("encode"), decode: direction("decode") }
}

/** Decodes a class. One with fields that only a newer release of the application knows fails, so they are not lost. */
export const classDecoder = (schema: SchemaClass): Convert => codecAt(formOf(schema), strict).decode

/** Tells the constructor of a Schema class that its fields have been checked. */
export const withoutChecks: Schema.MakeOptions = { disableChecks: true }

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
