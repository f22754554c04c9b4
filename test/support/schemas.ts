// Schemas that the two versions of Effect spell differently, and the way of a value through a store.
import { Effect, major, Option, Schema } from "#test/effect"
import * as Own from "effect/Schema"
import { Session, SessionStore } from "effect-session"

const { SchemaGetter } = await import("effect")

const listed = (make) => (major === 3 ? make : (...members) => make(members))
const keyed = (make) => (major === 3 ? (key, value) => make({ key, value }) : make)

export const union = listed(Schema.Union)
export const tuple = listed(Schema.Tuple)
export const recordOf = keyed(Schema.Record)
export const mapOf = keyed(Schema.ReadonlyMap)
export const redacted = Own.Redacted

/** A property that may be absent, but not `undefined`. */
export const optionalKey = (schema) =>
  major === 3 ? Schema.optionalWith(schema, { exact: true }) : Schema.optionalKey(schema)

/** What a Schema decodes to, with no encoding. */
export const typeOf = major === 3 ? Own.typeSchema : Own.toType

/** A Schema that is stored as `from`, and is read as `to` by way of two functions. */
export const transform = (from, to, { decode, encode }) =>
  major === 3
    ? Schema.transform(from, to, { strict: false, decode, encode })
    : from.pipe(Schema.decodeTo(to, { decode: SchemaGetter.transform(decode), encode: SchemaGetter.transform(encode) }))

/** The same, with functions that give effects. Default: the value as it is. */
export const transformEffect = (from, to, { decode = Effect.succeed, encode = Effect.succeed }) =>
  major === 3
    ? Schema.transformOrFail(from, to, { strict: false, decode, encode })
    : from.pipe(
        Schema.decodeTo(to, {
          decode: SchemaGetter.transformEffect(decode),
          encode: SchemaGetter.transformEffect(encode)
        })
      )

/** Saves a session, and loads it again. */
export const reloaded = (session) =>
  Effect.flatMap(SessionStore.save(session), ({ key }) => Effect.map(SessionStore.load(key), Option.getOrThrow))

/** Takes a value through `set`, `save`, `load` and `get`. It fails with whatever `set` throws. */
export const throughStore = (name, value) =>
  Effect.try({ try: () => Session.set(Session.empty, name, value), catch: (error) => error }).pipe(
    Effect.flatMap(reloaded),
    Effect.map((session) => Option.getOrThrow(Session.get(session, name)))
  )
