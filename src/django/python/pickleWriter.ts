/** Writes a tree of Python data as a pickle, with the few opcodes that every Python 3 reads. */
import { type Entry, type Node, unsupported } from "./node.js"
import { op } from "./opcodes.js"

// Objects we do not read still have to be written, and nest further than session values may.
const maxDepth = 400

const encodeText = (text: string): Buffer =>
  Buffer.concat(
    text.split(/(\p{Surrogate})/u).map((part, index) => {
      const unit = part.charCodeAt(0)
      return index % 2 === 0 ? Buffer.from(part) : Buffer.of(0xed, 0x80 | ((unit >> 6) & 63), 0x80 | (unit & 63))
    })
  )

const encodeInteger = (n: bigint): Buffer => {
  const length = Math.floor((n < 0n ? -n : n).toString(16).length / 2) + 1
  return Buffer.from(
    BigInt.asUintN(length * 8, n)
      .toString(16)
      .padStart(length * 2, "0"),
    "hex"
  ).reverse()
}

/** Writes a pickle in which shared values stay shared; `protocol` decides how Python reads old module names. */
export const writePickle = (root: Node, protocol: number = 4): Buffer => {
  const chunks: Array<Buffer> = []
  const memo = new Map<Node, number>()
  let memoized = 0

  const emit = (...codes: Array<number>): void => void chunks.push(Buffer.from(codes))
  const emitNumber = (code: number, n: number, width: 4 | 8 = 4): void => {
    const head = Buffer.alloc(1 + width)
    head[0] = code
    head.writeUInt32LE(n, 1)
    chunks.push(head)
  }
  const emitBytes = (code: number, bytes: Buffer): void => {
    emitNumber(code, bytes.length, code === op.BYTEARRAY8 ? 8 : 4)
    chunks.push(bytes)
  }

  const write = (node: Node, depth: number): void => {
    const seen = memo.get(node)
    if (seen !== undefined) return emitNumber(op.LONG_BINGET, seen)
    if (depth > maxDepth) throw unsupported(`holds an object that nests over ${maxDepth} levels deep`)
    const group = (nodes: ReadonlyArray<Node>, close: number): void => {
      emit(op.MARK)
      for (const child of nodes) write(child, depth + 1)
      emit(close)
    }
    const fill = (items: ReadonlyArray<Node>, entries: ReadonlyArray<Entry>): void => {
      if (items.length > 0) group(items, node.kind === "set" ? op.ADDITEMS : op.APPENDS)
      if (entries.length > 0) group(entries.flat(), op.SETITEMS)
    }

    switch (node.kind) {
      case "constant":
        return emit(node.value === null ? op.NONE : node.value ? op.NEWTRUE : op.NEWFALSE)
      case "float": {
        const bytes = Buffer.alloc(8)
        bytes.writeDoubleBE(node.value)
        return emit(op.BINFLOAT, ...bytes)
      }
      case "int":
        if (node.value >= 0n && node.value < 256n) return emit(op.BININT1, Number(node.value))
        emitBytes(op.LONG4, encodeInteger(node.value))
        break
      case "str":
        emitBytes(op.BINUNICODE, encodeText(node.value))
        break
      case "str2":
      case "bytes":
      case "bytearray":
        emitBytes({ str2: op.BINSTRING, bytes: op.BINBYTES, bytearray: op.BYTEARRAY8 }[node.kind], node.value)
        break
      case "tuple":
      case "frozenset":
        group(node.items, node.kind === "tuple" ? op.TUPLE : op.FROZENSET)
        break
      case "list":
      case "set":
      case "dict":
        emit({ list: op.EMPTY_LIST, set: op.EMPTY_SET, dict: op.EMPTY_DICT }[node.kind])
        break
      case "global":
        emitBytes(op.BINUNICODE, encodeText(node.module))
        emitBytes(op.BINUNICODE, encodeText(node.name))
        emit(op.STACK_GLOBAL)
        break
      case "call":
        for (const operand of node.operands) write(operand, depth + 1)
        emit(node.opcode)
    }
    // Remembered before it is filled, so that it can contain itself.
    emit(op.MEMOIZE)
    memo.set(node, memoized)
    memoized += 1
    if (node.kind === "list" || node.kind === "set") fill(node.items, [])
    if (node.kind === "dict") fill([], node.entries)
    if (node.kind === "call") fill(node.items, node.entries)
    if (node.kind === "call" && node.state !== undefined) {
      write(node.state, depth + 1)
      emit(op.BUILD)
    }
  }

  emit(op.PROTO, protocol)
  write(root, 0)
  emit(op.STOP)
  return Buffer.concat(chunks)
}
