/**
 * The serializers that turn a session's data into text. JSON is the default, and `rich` also holds dates, maps and the
 * like. Any Schema from an object of names to a string can take their place.
 */
import { type Serializer, toSchema } from "./codec.js"
import { jsonCodec } from "./json.js"
import { richCodec } from "./rich.js"
import { classDecoder, encoder, type SchemaClass } from "#port/schema"
import { checkSchema } from "../session/schema.js"

export type { Serializer } from "./codec.js"

/** The default serializer: JSON that refuses any value it would not give back. */
export const json: Serializer = toSchema("Serializer.json", jsonCodec)

/** Options for `rich`. */
export interface RichOptions {
  /** Schema classes, each under the name it is stored by. Default: none. */
  readonly classes?: Readonly<Record<string, SchemaClass>> | undefined
}

/**
 * A serializer for JavaScript's and Effect's data types, which also reads sessions written as JSON.
 *
 * @example
 * ```ts
 * import { Serializer } from "effect-session"
 * import * as MemoryStore from "effect-session/MemoryStore"
 *
 * export const Sessions = MemoryStore.layer({ serializer: Serializer.rich() })
 * ```
 */
export const rich = (options: RichOptions = {}): Serializer => {
  const classes = Object.entries(options.classes ?? {}).map(([name, schema]) => {
    checkSchema(`The class "${name}"`, schema)
    return { name, schema, encode: encoder(schema), decode: classDecoder(schema) }
  })
  return toSchema("Serializer.rich", richCodec(classes))
}
