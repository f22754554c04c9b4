/** The common Python objects in pickles, such as datetimes and decimals, to our values and back. */
import * as BigDecimal from "effect/BigDecimal"
import * as DateTime from "#effect/DateTime"
import * as Duration from "#effect/Duration"
import * as Equal from "effect/Equal"
import * as Hash from "effect/Hash"
import * as Option from "#effect/Option"
import { fromWallTime, toWallTime } from "../../engines/sql/wallTime.js"
import type { Call, Node } from "./node.js"
import { op } from "./opcodes.js"
import { writePickle } from "./pickleWriter.js"

/** The dotted name of what a node calls. */
export const calleeOf = (node: Node | undefined): string | undefined => {
  const callee = node?.kind === "call" ? node.operands[0] : undefined
  return callee?.kind === "global" ? `${callee.module.replace("__builtin__", "builtins")}.${callee.name}` : undefined
}

/** The arguments a node is called with. */
export const argumentsOf = (node: Node | undefined): ReadonlyArray<Node> => {
  const tuple = node?.kind === "call" ? node.operands[1] : undefined
  return tuple?.kind === "tuple" ? tuple.items : []
}

/** A Python value with no counterpart here, which is written back as it came. */
export class PythonObject implements Equal.Equal {
  readonly #node: Node
  /** Keeps a comparison of fields from calling two objects the same. */
  readonly identity: symbol = Symbol()
  constructor(node: Node) {
    this.#node = node
  }
  /** The description to write back. */
  static nodeOf(self: PythonObject): Node {
    return self.#node
  }
  [Equal.symbol](that: Equal.Equal): boolean {
    return #node in that && writePickle(this.#node).equals(writePickle(that.#node))
  }
  [Hash.symbol](): number {
    return Hash.string(this.#node.kind)
  }
  toJSON(): string {
    return `<Python ${calleeOf(this.#node) ?? this.#node.kind}>`
  }
}

const textOf = (node: Node | undefined): string | undefined =>
  node?.kind === "str" || node?.kind === "str2" ? node.value.toString() : undefined

const bytesOf = (node: Node | undefined): Buffer | undefined => {
  if (node?.kind === "bytes" || node?.kind === "str2") return node.value
  // Protocol 2 has no bytes, and spells them as calls.
  if (calleeOf(node) === "builtins.bytes" && argumentsOf(node).length === 0) return Buffer.alloc(0)
  const text = calleeOf(node) === "_codecs.encode" ? textOf(argumentsOf(node)[0]) : undefined
  return text === undefined ? undefined : Buffer.from(text, "latin1")
}

const microsOf = (node: Node | undefined): bigint | undefined => {
  const [days, seconds, micros] = calleeOf(node) === "datetime.timedelta" ? argumentsOf(node) : []
  return days?.kind === "int" && seconds?.kind === "int" && micros?.kind === "int"
    ? (days.value * 86_400n + seconds.value) * 1_000_000n + micros.value
    : undefined
}

const zoneOf = (node: Node): DateTime.TimeZone | undefined => {
  const [first, second] = argumentsOf(node)
  const offset = (millis: number): DateTime.TimeZone | undefined =>
    Math.abs(millis) < 86_400_000 ? DateTime.zoneMakeOffset(millis) : undefined
  const callee = calleeOf(node)
  if (callee === "pytz._UTC") return offset(0)
  if (callee === "pytz._p" && second?.kind === "int") return offset(Number(second.value) * 1000)
  if (callee === "datetime.timezone") return offset(Number(microsOf(first)) / 1000)
  const isZoneInfo = node.kind === "call" && textOf(argumentsOf(node.operands[0])[1]) === "_unpickle"
  return isZoneInfo || callee === "zoneinfo.ZoneInfo._unpickle"
    ? Option.getOrUndefined(DateTime.zoneMakeNamed(textOf(first) ?? ""))
    : undefined
}

const pad = (n: number | undefined, width = 2): string => String(n).padStart(width, "0")
// The top bits of the month and the hour are `fold`.
const dateText = (b: Buffer): string => `${pad(b.readUInt16BE(), 4)}-${pad(b.readUInt8(2) & 127)}-${pad(b[3])}`
const timeText = (b: Buffer): string =>
  `${pad(b.readUInt8() & 127)}:${pad(b[1])}:${pad(b[2])}.${pad(b.readUIntBE(3, 3), 6)}`

/** The value of a common Python object, or `undefined`; `local` is the zone of naive datetimes. */
export const fromCall = (node: Call, local: DateTime.TimeZone | undefined): unknown => {
  const [first, second] = argumentsOf(node)
  const state = bytesOf(first)
  switch (calleeOf(node)) {
    case "datetime.datetime": {
      const zone = second === undefined ? local : zoneOf(second)
      if (state?.length !== 10 || (second !== undefined && zone === undefined)) return undefined
      const at = fromWallTime(`${dateText(state)} ${timeText(state.subarray(4))}`, zone, state.readUInt8(2) > 127)
      return Number.isNaN(at) ? undefined : new Date(at)
    }
    case "datetime.date":
      return state?.length === 4 ? dateText(state) : undefined
    case "datetime.time":
      return state?.length === 6 && second === undefined ? timeText(state) : undefined
    case "datetime.timedelta": {
      const micros = microsOf(node)
      return micros === undefined || micros < 0n ? undefined : Duration.micros(micros)
    }
    case "decimal.Decimal": {
      // A long exponent would make comparing it take for ever.
      const [text] = /^-?\d{1,1000}(\.\d{1,1000})?(E[+-]\d{1,3})?$/.exec(textOf(first) ?? "") ?? []
      return text && Option.getOrUndefined(BigDecimal.fromString(text))
    }
    case "uuid.UUID": {
      const n = node.state?.kind === "dict" ? node.state.entries[0]?.[1] : undefined
      const hex = n?.kind === "int" ? n.value.toString(16).padStart(32, "0") : undefined
      return hex?.replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-")
    }
    case "django.utils.safestring.SafeString":
      return textOf(first)
    case "builtins.bytearray":
      return first === undefined ? new Uint8Array() : state && new Uint8Array(state)
    default: {
      const bytes = bytesOf(node)
      return bytes && new Uint8Array(bytes)
    }
  }
}

const call = (module: string, name: string, ...items: Array<Node>): Node => ({
  kind: "call",
  opcode: op.REDUCE,
  operands: [
    { kind: "global", module, name },
    { kind: "tuple", items }
  ],
  items: [],
  entries: []
})

const timedelta = (micros: bigint): Node => {
  const parts = [micros / 86_400_000_000n, (micros / 1_000_000n) % 86_400n, micros % 1_000_000n]
  return call("datetime", "timedelta", ...parts.map((value): Node => ({ kind: "int", value })))
}

/** The Python object for one of our rich values, or `undefined`; datetimes are naive if `local` is given. */
export const toCall = (value: unknown, local: DateTime.TimeZone | undefined): Node | undefined => {
  if (BigDecimal.isBigDecimal(value)) {
    return call("decimal", "Decimal", {
      kind: "str",
      value: `${value.value}E${value.scale > 0 ? "" : "+"}${-value.scale}`
    })
  }
  if (Duration.isDuration(value)) {
    const nanos = Option.getOrElse(Duration.toNanos(value), () => 1n)
    return nanos >= 0n && nanos % 1000n === 0n && nanos < 86_400n * 10n ** 18n ? timedelta(nanos / 1000n) : undefined
  }
  if (!(value instanceof Date && value.getUTCFullYear() > 1 && value.getUTCFullYear() < 9999)) return undefined
  const [year = 0, ...rest] = toWallTime(value.getTime(), local).split(/\D/).map(Number)
  const state = Buffer.from([year >> 8, year & 255, ...rest.slice(0, 5), 0, 0, 0])
  state.writeUIntBE(rest[5] ?? 0, 7, 3)
  const utc = local === undefined ? [call("datetime", "timezone", timedelta(0n))] : []
  return call("datetime", "datetime", { kind: "bytes", value: state }, ...utc)
}
