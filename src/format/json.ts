// The default serializer: JSON, for data that JSON gives back unchanged.
import { badData } from "../session/refusals.js"
import { descend, describe, isPlain, maxDepth, type Path, type SessionData } from "../session/value.js"
import { cureOrRich } from "./cures.js"

/** Turns session data into text and back, throwing what it refuses. */
export interface Codec {
  /** `stored` is data that this codec has decoded or encoded before. */
  readonly encode: (data: SessionData, stored?: SessionData) => string
  readonly decode: (text: string) => SessionData
  /** Throws for one value that `encode` would refuse, in a codec that can tell without the rest of the session. */
  readonly check?: (value: unknown, path: Path) => void
}

/** Tests for a primitive that survives JSON. */
export const isJsonPrimitive = (value: unknown): boolean =>
  typeof value === "string" ||
  typeof value === "boolean" ||
  value === null ||
  (Number.isFinite(value) && !Object.is(value, -0))

/** Throws for a value that JSON would not give back. It lets -0 become 0, since arithmetic makes one unasked. */
const checkJson = (value: unknown, path: Path): void => {
  if (isJsonPrimitive(value) || value === 0) return
  if (Array.isArray(value)) for (let i = 0; i < value.length; i++) descend(path, i, value[i], checkJson)
  else if (isPlain(value)) for (const name of Object.keys(value)) descend(path, name, value[name], checkJson)
  else throw badData("Invalid", path, `is ${describe(value)}, which JSON would not give back. ${cureOrRich(value)}`)
}

const nestsWithin = (value: unknown, depth: number): boolean => {
  if (typeof value !== "object" || value === null) return true
  for (const child of Array.isArray(value) ? value : Object.values(value)) {
    if (depth === 0 || !nestsWithin(child, depth - 1)) return false
  }
  return true
}

/** Throws unless a decoded value is an object of names that nests within the limit. */
export const checkData = (value: unknown): SessionData => {
  if (!isPlain(value)) throw badData("Invalid", [], "is not an object of names.")
  if (!nestsWithin(value, maxDepth)) throw badData("TooDeep", [], `nests over ${maxDepth} levels deep.`)
  return value
}

/** Parses JSON with an error that does not quote the text. */
export const parseJson = (text: string): unknown => {
  try {
    return JSON.parse(text)
  } catch {
    throw badData("Invalid", [], "is not JSON.")
  }
}

const occurrences = (text: string, character: string): number => {
  let count = 0
  for (let at = text.indexOf(character); at >= 0; at = text.indexOf(character, at + 1)) count++
  return count
}

/** Text with few brackets cannot nest too deep, and counting them is far cheaper than walking what it parsed to. */
const isShallow = (text: string): boolean => occurrences(text, "{") + occurrences(text, "[") <= maxDepth

/** JSON that refuses whatever it would not give back. */
export const jsonCodec: Codec = {
  check: checkJson,
  encode: (data, stored) => {
    for (const name of Object.keys(data)) {
      const value = data[name]
      // A value that has come from the store unchanged has been through JSON already.
      if (typeof value !== "object" || value !== stored?.[name]) checkJson(value, [name])
    }
    return JSON.stringify(data)
  },
  decode: (text) => {
    const value = parseJson(text)
    return text.startsWith("{") && isShallow(text) ? (value as SessionData) : checkData(value)
  }
}
