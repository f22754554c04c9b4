import { Either, ParseResult, Schema } from "effect"
import { badData } from "../session/errors.js"
import { checkData, type Codec } from "./json.js"
import { misfit } from "../session/schema.js"
import { isPlain, type SessionData } from "../session/value.js"

/** A Schema between session data and text. */
export type Serializer<A extends SessionData = SessionData> = Schema.Schema<A, string>

/** Any serializer, whatever data it describes. */
export type AnySerializer = Schema.Schema.AnyNoContext & { readonly Encoded: string }

// The built-in serializers are called directly: it is faster, and their errors say more than a parse issue can.
const builtIn = new WeakMap<object, Codec>()

/** Presents a codec as a Schema. */
export const toSchema = (identifier: string, codec: Codec): Serializer => {
  const lift =
    <A, B>(f: (input: A) => B) =>
    (input: A, _: unknown, ast: ParseResult.Type["ast"]): Either.Either<B, ParseResult.ParseIssue> =>
      Either.try({ try: () => f(input), catch: (error) => new ParseResult.Type(ast, input, (error as Error).message) })
  const schema = Schema.transformOrFail(Schema.String, Schema.declare(isPlain, { identifier: "SessionData" }), {
    decode: lift(codec.decode),
    encode: lift(codec.encode)
  }).annotations({ identifier })
  builtIn.set(schema, codec)
  return schema
}

/** Runs any serializer as a codec. */
export const toCodec = (serializer: AnySerializer): Codec => {
  const known = builtIn.get(serializer)
  if (known !== undefined) return known
  // A Struct would otherwise drop the names it does not list, the login among them.
  const options = { onExcessProperty: "preserve" } as const
  const encode = ParseResult.encodeUnknownEither(serializer, options)
  const decode = ParseResult.decodeUnknownEither(serializer, options)
  const orThrow = Either.getOrThrowWith((issue: ParseResult.ParseIssue) => misfit(issue, [], "the serializer's Schema"))
  return {
    encode: (data) => {
      const text: unknown = orThrow(encode(data))
      // UTF-8 would replace a lone surrogate.
      if (typeof text === "string" && !/\p{Surrogate}/u.test(text)) return text
      throw badData("Invalid", [], "was not encoded to well-formed text by the serializer.")
    },
    decode: (text) => checkData({ ...orThrow(decode(text)) })
  }
}
