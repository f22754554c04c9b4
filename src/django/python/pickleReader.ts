/**
 * Reads a pickle as data. A pickle is a program for a small stack machine; this runs the opcodes that build values,
 * and only records those that would import or call something.
 */
import { isUtf8 } from "node:buffer"
import { type Entry, type Node, unsupported } from "./node.js"
import { op } from "./opcodes.js"

const malformed = (): never => {
  throw unsupported("is a pickle that is damaged or uses more than data")
}

// Python encodes a lone surrogate as three bytes, which is not UTF-8.
const decodeText = (bytes: Buffer): string =>
  isUtf8(bytes)
    ? bytes.toString()
    : bytes
        .toString("latin1")
        .split(/(\xed[\xa0-\xbf][\x80-\xbf])/)
        .map((part, index) => {
          if (index % 2 === 1) {
            return String.fromCharCode(0xd000 | ((part.charCodeAt(1) & 63) << 6) | (part.charCodeAt(2) & 63))
          }
          const rest = Buffer.from(part, "latin1")
          return isUtf8(rest) ? rest.toString() : malformed()
        })
        .join("")

const decodeInteger = (bytes: Buffer): bigint =>
  bytes.length === 0 ? 0n : BigInt.asIntN(bytes.length * 8, BigInt(`0x${Buffer.from(bytes).reverse().toString("hex")}`))

/** Reads a pickle into a description of it, in time and memory linear in its size; nothing is imported or called. */
export const readPickle = (bytes: Buffer): Node => {
  let at = 0
  let stack: Array<Node> = []
  const outer: Array<Array<Node>> = []
  const memo = new Map<number, Node>()

  /** Moves past some bytes, and gives where they start. */
  const advance = (length: number): number => {
    const start = at
    at += length
    return at > bytes.length ? malformed() : start
  }
  const take = (length: number): Buffer => {
    const start = advance(length)
    return bytes.subarray(start, start + length)
  }
  const number = (width: number): number => bytes.readUIntLE(advance(width), width)
  const line = (): string =>
    take(Math.max(bytes.indexOf(10, at) - at, 0) + 1)
      .toString()
      .slice(0, -1)
  const top = (): Node => stack.at(-1) ?? malformed()
  const pop = (count: number): Array<Node> => (stack.length < count ? malformed() : stack.splice(stack.length - count))
  const popToMark = (): Array<Node> => {
    const items = stack
    stack = outer.pop() ?? malformed()
    return items
  }
  const append = (items: Array<Node>, kind: "list" | "set"): void => {
    const target = top()
    if (target.kind !== kind && target.kind !== "call") return malformed()
    for (const item of items) (target as { items: Array<Node> }).items.push(item)
  }
  const assign = (flat: Array<Node>): void => {
    const target = top()
    if ((target.kind !== "dict" && target.kind !== "call") || flat.length % 2 === 1) return malformed()
    for (let i = 0; i < flat.length; i += 2) target.entries.push([flat[i], flat[i + 1]] as Entry)
  }
  // Dropping a call would drop its side effect from what we write back.
  const discard = (nodes: Array<Node>): void => {
    if (nodes.some(({ kind }) => kind === "call")) malformed()
  }

  /** Gives the value an opcode pushes, or carries out one that pushes nothing. */
  const step = (code: number): Node | void => {
    switch (code) {
      case op.PROTO:
        return void take(1)
      case op.FRAME:
        return void take(8)
      case op.MARK:
        outer.push(stack)
        stack = []
        return
      case op.POP:
        return discard(pop(1))
      case op.POP_MARK:
        return discard(popToMark())
      case op.BINPUT:
      case op.LONG_BINPUT:
      case op.MEMOIZE:
        return void memo.set(code === op.MEMOIZE ? memo.size : number(code === op.BINPUT ? 1 : 4), top())
      case op.BINGET:
      case op.LONG_BINGET:
        return memo.get(number(code === op.BINGET ? 1 : 4)) ?? malformed()
      case op.NONE:
      case op.NEWTRUE:
      case op.NEWFALSE:
        return { kind: "constant", value: code === op.NONE ? null : code === op.NEWTRUE }
      case op.BININT1:
      case op.BININT2:
        return { kind: "int", value: BigInt(number(code === op.BININT1 ? 1 : 2)) }
      case op.BININT:
        return { kind: "int", value: BigInt(take(4).readInt32LE()) }
      // Python 2 writes a 64-bit int as text.
      case op.INT:
        return { kind: "int", value: BigInt(/^-?[1-9]\d{0,19}$/.exec(line())?.[0] ?? malformed()) }
      case op.LONG1:
      case op.LONG4:
        return { kind: "int", value: decodeInteger(take(number(code === op.LONG1 ? 1 : 4))) }
      case op.BINFLOAT:
        return { kind: "float", value: take(8).readDoubleBE() }
      case op.SHORT_BINUNICODE:
      case op.BINUNICODE:
        return { kind: "str", value: decodeText(take(number(code === op.BINUNICODE ? 4 : 1))) }
      case op.SHORT_BINSTRING:
      case op.BINSTRING:
        return { kind: "str2", value: take(number(code === op.BINSTRING ? 4 : 1)) }
      case op.SHORT_BINBYTES:
      case op.BINBYTES:
        return { kind: "bytes", value: take(number(code === op.BINBYTES ? 4 : 1)) }
      case op.BYTEARRAY8:
        return { kind: "bytearray", value: take(Number(take(8).readBigUInt64LE())) }
      case op.EMPTY_LIST:
      case op.EMPTY_SET:
        return { kind: code === op.EMPTY_LIST ? "list" : "set", items: [] }
      case op.EMPTY_DICT:
        return { kind: "dict", entries: [] }
      case op.EMPTY_TUPLE:
        return { kind: "tuple", items: [] }
      case op.TUPLE1:
      case op.TUPLE2:
      case op.TUPLE3:
        return { kind: "tuple", items: pop(code - op.TUPLE1 + 1) }
      case op.TUPLE:
      case op.FROZENSET:
        return { kind: code === op.TUPLE ? "tuple" : "frozenset", items: popToMark() }
      case op.APPEND:
        return append(pop(1), "list")
      case op.APPENDS:
      case op.ADDITEMS:
        return append(popToMark(), code === op.APPENDS ? "list" : "set")
      case op.SETITEM:
      case op.SETITEMS:
        return assign(code === op.SETITEM ? pop(2) : popToMark())
      case op.GLOBAL:
        return { kind: "global", module: line(), name: line() }
      case op.STACK_GLOBAL: {
        const [module, name] = pop(2)
        return module?.kind === "str" && name?.kind === "str"
          ? { kind: "global", module: module.value, name: name.value }
          : malformed()
      }
      case op.REDUCE:
      case op.NEWOBJ:
      case op.NEWOBJ_EX:
        return { kind: "call", opcode: code, operands: pop(code === op.NEWOBJ_EX ? 3 : 2), items: [], entries: [] }
      case op.BUILD: {
        const state = pop(1)[0] ?? malformed()
        const target = top()
        if (target.kind !== "call" || target.state !== undefined) return malformed()
        target.state = state
        return
      }
      default:
        return malformed()
    }
  }

  for (let code = number(1); code !== op.STOP; code = number(1)) {
    const node = step(code)
    if (node) stack.push(node)
  }
  return stack.length === 1 && outer.length === 0 ? top() : malformed()
}
