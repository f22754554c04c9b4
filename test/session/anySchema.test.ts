// Promise 16 for Schemas that nobody wrote: each seed draws one, with values that fit it. `RUNS=20000` makes a long run.
import {
  BigDecimal,
  Chunk,
  DateTime,
  Duration,
  Effect,
  expect,
  FastCheck as fc,
  it,
  Option,
  Redacted,
  Result,
  Schema
} from "#test/effect"
import { Serializer, Session } from "effect-session"
import * as MemoryStore from "effect-session/MemoryStore"
import { setImmediate } from "node:timers/promises"
import { inspect } from "node:util"
import {
  mapOf,
  optionalKey,
  recordOf,
  redacted,
  reloaded,
  transform,
  tuple,
  typeOf,
  union
} from "../support/schemas.js"

const runs = Number(process.env.RUNS ?? 400)

class Tags extends Set {}

class Box {
  constructor(content) {
    this.content = content
  }
}

// A kind is a Schema, a name for it, and its values. `risks` lists the refusals that the kind can earn by being what it
// is. Any other is a failure, so that refusing everything does not pass.
const kind = (name, schema, values, risks = []) => ({ name, schema, values, risks })
const madeOf = (name, parts, schema, values, risks = []) =>
  kind(`${name}(${parts.map((part) => part.name).join(", ")})`, schema, values, [
    ...risks,
    ...parts.flatMap((part) => part.risks)
  ])

const [ambiguous, emptied, notJson] = ["another member of its union", "come back as None", "JSON would not give back"]

const few = (values) => fc.array(values, { maxLength: 3 })
const text = fc.oneof(
  fc.constantFrom("", "42", "Room 12", "1970-01-01T00:00:00.005Z", "https://a.example/"),
  fc.string()
)
const finite = fc.oneof(fc.constantFrom(0, -0, 42), fc.double({ noNaN: true, noDefaultInfinity: true }))
const millis = fc.integer({ min: 0, max: 4e12 })

const leaves = fc.constantFrom(
  kind("String", Schema.String, text),
  kind("Number", Schema.Number, finite),
  kind("Boolean", Schema.Boolean, fc.boolean()),
  kind("Null", Schema.Null, fc.constant(null)),
  kind("Literal", Schema.Literal("42"), fc.constant("42")),
  // In a union it takes the values of the members after it, and leaves them as they are.
  kind("Unknown", Schema.Unknown, few(text), [notJson, "which cannot be stored", "would come back as a plain"]),
  kind("BigIntLiteral", Schema.Literal(42n), fc.constant(42n), [notJson]),
  kind("NumberFromString", Schema.NumberFromString, fc.integer()),
  kind("BigInt", Schema.BigInt, fc.bigInt()),
  kind(
    "Date",
    Schema.Date,
    millis.map((at) => new Date(at))
  ),
  kind(
    "DateTimeUtc",
    Schema.DateTimeUtc,
    millis.map((at) => DateTime.makeUnsafe(at))
  ),
  kind("Duration", Schema.Duration, millis.map(Duration.millis)),
  kind(
    "BigDecimal",
    Schema.BigDecimal,
    fc.bigInt(-999n, 999n).map((n) => BigDecimal.make(n, 1))
  ),
  kind(
    "URL",
    Schema.URL,
    fc.constant("https://a.example/").map((href) => new URL(href))
  ),
  kind("Uint8Array", Schema.Uint8Array, fc.uint8Array({ maxLength: 3 })),
  kind(
    "Tags",
    transform(Schema.Array(Schema.String), Schema.instanceOf(Tags), {
      decode: (list) => new Tags(list),
      encode: (tags) => [...tags]
    }),
    few(text).map((list) => new Tags(list))
  )
)

let classes = 0

const wrappers = [
  (a) => madeOf("Array", [a], Schema.Array(a.schema), few(a.values)),
  (a) =>
    madeOf(
      "Struct",
      [a],
      Schema.Struct({ a: a.schema }),
      a.values.map((a) => ({ a }))
    ),
  (a) => {
    const entries = few(fc.tuple(fc.constantFrom("a", "b", "7", "_tag"), a.values))
    return madeOf("Record", [a], recordOf(Schema.String, a.schema), entries.map(Object.fromEntries))
  },
  (a) => madeOf("NullOr", [a], Schema.NullOr(a.schema), fc.option(a.values), [ambiguous]),
  (a) => {
    const values = fc.option(a.values, { nil: undefined })
    return madeOf("UndefinedOr", [a], Schema.UndefinedOr(a.schema), values, [ambiguous, notJson])
  },
  (a) => madeOf("Option", [a], Schema.Option(a.schema), few(a.values).map(Option.fromIterable)),
  (a) => {
    const values = few(a.values).map(Option.fromIterable)
    return madeOf("OptionFromNullOr", [a], Schema.OptionFromNullOr(a.schema), values, [ambiguous, emptied])
  },
  (a) =>
    madeOf(
      "Redacted",
      [a],
      redacted(a.schema),
      a.values.map((value) => Redacted.make(value))
    ),
  (a) => madeOf("Chunk", [a], Schema.Chunk(a.schema), few(a.values).map(Chunk.fromIterable)),
  (a) =>
    madeOf(
      "Set",
      [a],
      Schema.ReadonlySet(a.schema),
      a.values.map((item) => new Set([item]))
    ),
  (a) => {
    const values = few(fc.tuple(text, a.values)).map((entries) => new Map(entries))
    return madeOf("Map", [a], mapOf(Schema.String, a.schema), values)
  },
  (a) => {
    class Made extends Schema.Class(`Made${++classes}`)({ a: a.schema }) {}
    return madeOf(
      "Class",
      [a],
      Made,
      a.values.map((a) => new Made({ a }, { disableValidation: true }))
    )
  },
  (a) => {
    const isContent = Schema.is(typeOf(a.schema))
    const Boxes = Schema.declare((box) => box instanceof Box && isContent(box.content))
    const schema = transform(a.schema, Boxes, { decode: (a) => new Box(a), encode: (box) => box.content })
    return madeOf(
      "Box",
      [a],
      schema,
      a.values.map((a) => new Box(a))
    )
  },
  (a) => {
    const Tree = Schema.Struct({ a: a.schema, b: Schema.Array(Schema.suspend(() => Tree)) })
    const tree = (depth) =>
      fc.tuple(a.values, depth > 0 ? few(tree(depth - 1)) : fc.constant([])).map(([a, b]) => ({ a, b }))
    return madeOf("Tree", [a], Tree, tree(2))
  }
]

const either = (...members) => {
  const schema = union(...members.map(({ schema }) => schema))
  // A property that is `undefined` stays, if without it the value would be read as another member.
  const risks = members.some(({ name }) => name.includes("Optional")) ? [ambiguous, notJson] : [ambiguous]
  return madeOf("Union", members, schema, fc.oneof(...members.map(({ values }) => values)), risks)
}

const pairs = [
  either,
  (a, b) => either(b, a, wrappers[1](a)),
  (a, b) => madeOf("Tuple", [a, b], tuple(a.schema, b.schema), fc.tuple(a.values, b.values)),
  (a, b) => {
    const schema = Schema.Struct({ a: optionalKey(a.schema), b: Schema.optional(b.schema) })
    const parts = fc.record({ a: a.values, b: fc.option(b.values, { nil: undefined }) }, { requiredKeys: [] })
    return madeOf(
      "Optional",
      [a, b],
      schema,
      parts.map((parts) => ({ ...parts })),
      [ambiguous]
    )
  },
  // This is the cure that a refusal names, so it must add no risk of its own.
  (a, b) => {
    const schema = union(Schema.TaggedStruct("A", { a: a.schema }), Schema.TaggedStruct("B", { a: b.schema }))
    const values = fc.oneof(
      a.values.map((a) => ({ _tag: "A", a })),
      b.values.map((a) => ({ _tag: "B", a }))
    )
    return madeOf("Tagged", [a, b], schema, values)
  }
]

const kinds = (depth) => {
  if (depth === 0) return leaves
  const inner = kinds(depth - 1)
  const made = (makers, ...parts) =>
    fc.tuple(fc.constantFrom(...makers), ...parts).map(([make, ...parts]) => make(...parts))
  return fc.oneof(
    leaves,
    { arbitrary: made(wrappers, inner), weight: 2 },
    { arbitrary: made(pairs, inner, inner), weight: 2 }
  )
}

const cases = kinds(3).chain(({ values, ...kind }) =>
  fc.array(values, { minLength: 1, maxLength: 4 }).map((values) => ({ ...kind, values }))
)

/** A value as plain data that spells out every class in it. It owes nothing to the library's own comparisons. */
const spelled = (value) => {
  if (typeof value !== "object" || value === null) return value === 0 ? 0 : value
  if (Redacted.isRedacted(value)) return ["Redacted", spelled(Redacted.value(value))]
  if (Option.isOption(value)) return ["Option", ...Option.toArray(value).map(spelled)]
  if (Chunk.isChunk(value)) return ["Chunk", ...[...value].map(spelled)]
  if (BigDecimal.isBigDecimal(value)) return ["BigDecimal", BigDecimal.format(value)]
  if (Duration.isDuration(value) || DateTime.isDateTime(value) || value instanceof URL) return [String(value)]
  if (value instanceof Date) return ["Date", value.getTime()]
  if (Symbol.iterator in value) return [value.constructor.name, ...[...value].map(spelled)]
  const defined = Object.entries(value).filter(([, part]) => part !== undefined)
  const name = value.constructor.identifier ?? value.constructor.name
  return [name, Object.fromEntries(defined.map(([name, part]) => [name, spelled(part)]))]
}

/** Empties every list, map and set in a value. */
const spoil = (value) => {
  if (typeof value !== "object" || value === null || Chunk.isChunk(value) || BigDecimal.isBigDecimal(value)) return
  if (Redacted.isRedacted(value)) return spoil(Redacted.value(value))
  for (const part of value instanceof Map || value instanceof Set ? value.values() : Object.values(value)) spoil(part)
  if (Array.isArray(value)) value.length = 0
  if (value instanceof Map || value instanceof Set) value.clear()
}

/** Takes a value through a store, and says whether it was stored or refused. */
const attempt = ({ risks, schema }, value, isJson) =>
  Effect.gen(function* () {
    const Field = Session.field("field", schema)
    // A property that a Struct drops on purpose has the library look at every union, none of which may be blamed for it.
    const Wrapped = Session.field("field", Schema.Struct({ value: Schema.Array(schema) }))
    const setWrapped = () => Session.set(Session.empty, Wrapped, { value: [value], unlisted: 1 })
    const set = Effect.try({ try: () => Session.set(Session.empty, Field, value), catch: (error) => error })
    const result = yield* Effect.result(Effect.flatMap(set, reloaded))
    if (Result.isFailure(result)) {
      const error = Option.getOrThrow(Result.getFailure(result))
      const allowed = risks.filter((risk) => isJson || risk !== notJson)
      expect([error._tag, error.path?.[0]], error.message).toEqual(["SessionDataError", "field"])
      expect(
        allowed.some((risk) => error.message.includes(risk)),
        error.message
      ).toBe(true)
      return "refused"
    }
    const read = () => Option.getOrThrow(Session.get(Result.getOrUndefined(result), Field))
    expect(spelled(read())).toEqual(spelled(value))
    expect(setWrapped).not.toThrow()
    spoil(read())
    expect(spelled(read())).toEqual(spelled(value))
    return "stored"
  })

it.each([
  ["JSON", Serializer.json],
  ["rich", Serializer.rich()]
])(
  "under the %s serializer, a value of any Schema comes back as it was set, or is refused for a reason",
  async (name, serializer) => {
    const counts = { stored: 0, refused: 0 }
    const property = fc.asyncProperty(cases, ({ values, ...kind }) =>
      Effect.forEach(values, (value) => Effect.map(attempt(kind, value, name === "JSON"), (end) => counts[end]++)).pipe(
        // In a long run, the test runner must get a turn to report.
        Effect.andThen(Effect.promise(() => setImmediate())),
        Effect.provide(MemoryStore.layer({ serializer, secret: "s".repeat(32) })),
        Effect.runPromise
      )
    )
    const { counterexample, errorInstance } = await fc.check(property, {
      seed: Number(process.env.SEED ?? 1),
      numRuns: runs
    })
    const failing = counterexample && `${counterexample[0].name} of ${inspect(counterexample[0].values, { depth: 9 })}`
    expect(failing && `${failing}: ${errorInstance.message}`).toBeNull()
    expect(counts.refused).toBeGreaterThan(0)
    expect(counts.refused).toBeLessThan(counts.stored / 5)
  },
  60_000 + runs * 100
)
