// The codec behind `Serializer.rich`.
import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "#effect/DateTime"
import * as Duration from "#effect/Duration"
import * as Option from "#effect/Option"
import type { SchemaClass } from "#port/schema"
import { badData } from "../session/refusals.js"
import { checkData, type Codec, isJsonPrimitive, parseJson } from "./json.js"
import { cureOrRich } from "./cures.js"
import { descend, describe, isPlain, mapItems, mapValues, type Path } from "../session/value.js"

// Data that JSON can hold is written as JSON. Anything else is `["rich", object]`, in which every array starts with
// a type's name. No plain value can be mistaken for an encoded one, so nothing needs escaping.

/** A value this process cannot decode, kept so that it is written back as it came. */
class Undecoded {
  constructor(readonly encoded: unknown) {}
}

const encodeLeaf = (value: unknown): ReadonlyArray<unknown> | undefined => {
  if (value === undefined) return ["undefined"]
  if (typeof value === "number") return ["number", Object.is(value, -0) ? "-0" : String(value)]
  if (typeof value === "bigint") return ["bigint", String(value)]
  if (value instanceof Date) return ["Date", String(value.getTime())]
  // Earlier releases pass over the third item, and read a Buffer as the Uint8Array that it also is.
  if (Buffer.isBuffer(value)) return ["Uint8Array", value.toString("base64"), "Buffer"]
  if (value instanceof Uint8Array) return ["Uint8Array", Buffer.from(value).toString("base64")]
  if (value instanceof URL) return ["URL", value.href]
  if (BigDecimal.isBigDecimal(value)) return ["BigDecimal", String(value.value), value.scale]
  if (Duration.isDuration(value)) {
    const length = value.value
    return length._tag === "Nanos" ? ["Nanos", String(length.nanos)] : ["Millis", String(Duration.toMillis(value))]
  }
  if (DateTime.isDateTime(value)) {
    if (!DateTime.isZoned(value)) return ["DateTime", DateTime.toEpochMillis(value)]
    return ["DateTime", DateTime.toEpochMillis(value), value.zone._tag === "Named" ? value.zone.id : value.zone.offset]
  }
  return undefined
}

const decodeLeaf = (tag: unknown, first: unknown, second: unknown): unknown => {
  switch (tag) {
    case "undefined":
      return undefined
    case "number":
      return Number(first)
    case "bigint":
      return BigInt(first as string)
    case "Date":
      return new Date(Number(first))
    case "Uint8Array": {
      const bytes = Buffer.from(String(first), "base64")
      return second === "Buffer" ? bytes : new Uint8Array(bytes)
    }
    case "URL":
      return new URL(first as string)
    case "BigDecimal":
      return BigDecimal.make(BigInt(first as string), Number(second))
    case "Nanos":
      return Duration.nanos(BigInt(first as string))
    case "Millis":
      return Duration.millis(Number(first))
    case "DateTime":
      return second === undefined
        ? DateTime.makeUnsafe(Number(first))
        : DateTime.makeZonedUnsafe(Number(first), { timeZone: second as string | number })
    default:
      throw new RangeError("Unknown type")
  }
}

/** A registered class. Its Schema is run by these functions, so that a bundle with no classes needs no code for that. */
export interface RichClass {
  /** The name it is stored by. */
  readonly name: string
  readonly schema: SchemaClass
  /** Throws a `SessionDataError` for an instance that would not come back. */
  readonly encode: (value: object, path: Path) => unknown
  readonly decode: (stored: unknown) => Option.Option<unknown>
}

/** The rich codec. */
export const richCodec = (classes: ReadonlyArray<RichClass>): Codec => {
  const encoders = new Map<unknown, RichClass>(classes.map((known) => [known.schema, known]))
  const decoders = new Map<unknown, RichClass["decode"]>(classes.map(({ decode, name }) => [name, decode]))

  /** Gives a value its tagged form, and says whether JSON alone could have held it. */
  const tag = (whole: unknown, start: Path): { readonly tagged: unknown; readonly isJson: boolean } => {
    let isJson = true
    const visit = (value: unknown, path: Path): unknown => {
      if (isJsonPrimitive(value)) return value
      if (Array.isArray(value)) return ["Array", ...mapItems(value, path, visit)]
      if (isPlain(value)) return mapValues(value, path, visit)
      isJson = false
      if (value instanceof Undecoded) return value.encoded
      if (value instanceof Map) return ["Map", ...mapItems(value, path, visit)]
      if (value instanceof Set) return ["Set", ...mapItems(value, path, visit)]
      if (Option.isOption(value)) return ["Option", ...mapItems(Option.toArray(value), path, visit)]
      const leaf = encodeLeaf(value)
      if (leaf !== undefined) return leaf
      const known = encoders.get((value as object).constructor)
      if (known !== undefined) {
        return ["Class", known.name, descend(path, known.name, known.encode(value as object, path), visit)]
      }
      throw badData("Invalid", path, `is ${describe(value)}, which cannot be stored. ${cureOrRich(value)}`)
    }
    return { tagged: visit(whole, start), isJson }
  }

  const encode: Codec["encode"] = (data) => {
    const { isJson, tagged } = tag(data, [])
    return JSON.stringify(isJson ? data : ["rich", tagged])
  }

  const revive = (value: unknown, path: Path): unknown => {
    if (!Array.isArray(value)) return isPlain(value) ? mapValues(value, path, revive) : value
    const [tag, ...rest] = value as Array<unknown>
    if (tag === "Array") return mapItems(rest, path, revive)
    if (tag === "Set") return new Set(mapItems(rest, path, revive))
    if (tag === "Option") return Option.fromIterable(mapItems(rest, path, revive))
    const items = tag === "Map" || tag === "Class" ? mapItems(rest, path, revive) : rest
    try {
      if (tag === "Map") return new Map(items as Array<[unknown, unknown]>)
      if (tag !== "Class") return decodeLeaf(tag, items[0], items[1])
      return Option.getOrThrow(decoders.get(items[0])?.(items[1]) ?? Option.none())
    } catch {
      return new Undecoded(value)
    }
  }

  const decode: Codec["decode"] = (text) => {
    const parsed = parseJson(text)
    return checkData(Array.isArray(parsed) && parsed[0] === "rich" ? revive(parsed[1], []) : parsed)
  }

  return { encode, decode, check: tag }
}
