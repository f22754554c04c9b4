/**
 * The serializers that turn a session's data into text. JSON is the default, and `rich` also holds dates, maps and the
 * like. Any Schema from an object of names to a string can take their place.
 */
import * as Option from "#effect/Option"
import * as Result from "#effect/Result"
import { type Serializer, toSchema } from "./codec.js"
import { jsonCodec } from "./json.js"
import { type RichClass, richCodec } from "./rich.js"
import { classDecoder, type SchemaClass } from "#port/schema"
import { alike, losses } from "../session/differences.js"
import { checkSchema, conversion } from "../session/schema.js"

export type { Serializer } from "./codec.js"

/** The default serializer: JSON that refuses any value it would not give back. */
export const json: Serializer = toSchema("Serializer.json", jsonCodec)

/** Options for `rich`. */
export interface RichOptions {
  /** Schema classes, each under the name it is stored by. Default: none. */
  readonly classes?: Readonly<Record<string, SchemaClass>> | undefined
}

const richClass = (name: string, schema: SchemaClass): RichClass => {
  checkSchema(`The class "${name}"`, schema)
  const converting = conversion(schema, `the class ${name}`)
  const decodeWhole = classDecoder(schema)
  // What each instance was decoded from, which may have fields that only a newer release of the application knows.
  const origins = new WeakMap<object, unknown>()
  const decode: RichClass["decode"] = (stored) => {
    const instance = Result.getSuccess(decodeWhole(stored)) as Option.Option<object>
    if (Option.isSome(instance)) origins.set(instance.value, stored)
    return instance
  }
  const encode: RichClass["encode"] = (value, path) => {
    const stored = converting.encode(value, path)
    const origin = origins.get(value)
    const wouldLose = origin !== undefined && losses(origin, stored) > 0
    if (wouldLose && alike(decode(origin), Option.some(value))) return origin
    converting.readBack(value, stored, path)
    return stored
  }
  return { name, schema, encode, decode }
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
  const classes = Object.entries(options.classes ?? {}).map(([name, schema]) => richClass(name, schema))
  return toSchema("Serializer.rich", richCodec(classes))
}
