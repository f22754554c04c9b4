// Running Effect 4's Schemas, so that they store what Effect 3's do. Effect 3's twin has the same exports.
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Result from "effect/Result"
import * as Schema from "effect/Schema"
import * as SchemaGetter from "effect/SchemaGetter"
import * as SchemaIssue from "effect/SchemaIssue"
import * as SchemaParser from "effect/SchemaParser"

export type { SchemaError } from "effect/Schema"

/** Any serializer, whatever data it describes. */
export type AnySerializer = Schema.Codec<unknown, string>

/** A class made with `Schema.Class` or one of its kin. */
export type SchemaClass = Schema.Codec<unknown, unknown> & (abstract new (...args: never) => object)

/** One direction of a Schema. A failure is only the path to the misfit, because an issue's message quotes the value. */
export type Convert<A = unknown> = (input: unknown) => Result.Result<A, ReadonlyArray<PropertyKey>>

const format = SchemaIssue.makeFormatterStandardSchemaV1()

const pathOf = (issue: SchemaIssue.Issue): ReadonlyArray<PropertyKey> =>
  (format(issue).issues[0]?.path ?? []).map((step) => (typeof step === "object" ? step.key : step))

const isRecord = (value: unknown): value is Readonly<Record<string, unknown>> =>
  typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype

/**
 * Effect 4's JSON form spells an optional `undefined` as `null`, which the same Schema refuses on Effect 3.
 * This puts back each `undefined` that `plain`, the value before it was made JSON, had under a name.
 */
const withUndefined = (json: unknown, plain: unknown): unknown => {
  if (json === plain) return json
  if (Array.isArray(json) && typeof plain === "object" && plain !== null && Symbol.iterator in plain) {
    const items = Array.from(plain as Iterable<unknown>)
    return json.map((item, index) => withUndefined(item, items[index]))
  }
  if (!isRecord(json) || typeof plain !== "object" || plain === null) return json
  const before = plain as Readonly<Record<string, unknown>>
  return Object.fromEntries(
    Object.entries(json).map(([name, value]) => {
      const wasUndefined = value === null && Object.hasOwn(before, name) && before[name] === undefined
      return [name, wasUndefined ? undefined : withUndefined(value, before[name])]
    })
  )
}

/**
 * Encodes a value to the form that a session stores. That is its JSON form, since `Schema.Date` and its like no longer
 * encode to JSON by themselves. A value that has no JSON form is left to the serializer, which may be the rich one.
 */
export const encoder = <A, I>(schema: Schema.Codec<A, I>): Convert => {
  const encode = SchemaParser.encodeUnknownResult(schema)
  const toJson = SchemaParser.encodeUnknownResult(Schema.toCodecJson(Schema.toEncoded(schema)))
  return (value) => {
    const plain = encode(value)
    if (Result.isFailure(plain)) return Result.fail(pathOf(plain.failure))
    const json = toJson(plain.success)
    return Result.succeed(Result.isSuccess(json) ? withUndefined(json.success, plain.success) : plain.success)
  }
}

/** Decodes the form that a session stores: JSON, or else the values themselves, as the rich serializer keeps them. */
export const decoder = <A, I>(schema: Schema.Codec<A, I>): ((stored: unknown) => Option.Option<A>) => {
  const fromJson = Schema.decodeUnknownOption(Schema.toCodecJson(schema))
  const fromPlain = Schema.decodeUnknownOption(schema)
  return (stored) => {
    const value = fromJson(stored)
    return Option.isSome(value) ? value : fromPlain(stored)
  }
}

/** Both directions of a serializer. A Struct would drop the names it does not list, the login among them, so it fails. */
export const serializing = (serializer: AnySerializer): { readonly encode: Convert; readonly decode: Convert } => {
  const strict = { onExcessProperty: "error" } as const
  const encode = SchemaParser.encodeUnknownResult(serializer, strict)
  const decode = SchemaParser.decodeUnknownResult(serializer, strict)
  return {
    encode: (data) => Result.mapError(encode(data), pathOf),
    decode: (text) => Result.mapError(decode(text), pathOf)
  }
}

/** Decodes a class. One with fields that only a newer release of the application knows is none, so they are not lost. */
export const classDecoder = (schema: SchemaClass): ((stored: unknown) => Option.Option<object>) => {
  const strict = { onExcessProperty: "error" } as const
  const fromJson = Schema.decodeUnknownOption(Schema.toCodecJson(schema), strict)
  const fromPlain = Schema.decodeUnknownOption(schema, strict)
  return (stored) => Option.orElse(fromJson(stored), () => fromPlain(stored)) as Option.Option<object>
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
