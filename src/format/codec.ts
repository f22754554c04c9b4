// Converts between a serializer, which is a Schema, and a codec, which is two plain functions.
import * as Result from "#effect/Result"
import { type AnySerializer, fromFunctions, type Misfit, serializing } from "#port/schema"
import type * as Schema from "#effect/Schema"
import { badData } from "../session/refusals.js"
import { checkData, type Codec } from "./json.js"
import { misfit } from "../session/schema.js"
import { isPlain, type SessionData } from "../session/value.js"

/** A Schema between session data and text. */
export type Serializer<A extends SessionData = SessionData> = Schema.Codec<A, string>

// The built-in serializers are called directly: it is faster, and their errors say more than a parse issue can.
const builtIn = new WeakMap<object, Codec>()

/** Presents a codec as a Schema. */
export const toSchema = (identifier: string, codec: Codec): Serializer => {
  const schema = fromFunctions(identifier, isPlain, codec)
  builtIn.set(schema, codec)
  return schema
}

/** Runs any serializer as a codec. */
export const toCodec = (serializer: AnySerializer): Codec => {
  const known = builtIn.get(serializer)
  if (known !== undefined) return known
  const { decode, encode } = serializing(serializer)
  const orThrow = Result.getOrThrowWith((where: Misfit) => misfit(where, [], "the serializer's Schema"))
  return {
    encode: (data) => {
      const text: unknown = orThrow(encode(data))
      // UTF-8 would replace a lone surrogate.
      if (typeof text === "string" && !/\p{Surrogate}/u.test(text)) return text
      throw badData("Invalid", [], "was not encoded to well-formed text by the serializer.")
    },
    decode: (text) => checkData({ ...(orThrow(decode(text)) as object) })
  }
}
