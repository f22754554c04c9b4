/** A tree that describes Python data. It keeps what JavaScript's values would lose, such as a tuple or a whole float. */
import { badData } from "../../session/refusals.js"
import type { SessionDataError } from "../../session/SessionError.js"

/** A Python value exactly as it was stored, in JSON or in a pickle. */
export type Node =
  | { readonly kind: "constant"; readonly value: null | boolean }
  | { readonly kind: "str"; readonly value: string }
  | { readonly kind: "int"; readonly value: bigint }
  | { readonly kind: "float"; readonly value: number }
  /** `str2` is Python 2's byte string. */
  | { readonly kind: "bytes" | "bytearray" | "str2"; readonly value: Buffer }
  | { readonly kind: "list" | "tuple" | "set" | "frozenset"; readonly items: Array<Node> }
  | { readonly kind: "dict"; readonly entries: Array<Entry> }
  | { readonly kind: "global"; readonly module: string; readonly name: string }
  | Call

/** A key and its value. */
export type Entry = readonly [key: Node, value: Node]

/** The recipe for an object, which is kept and never followed. */
export interface Call {
  readonly kind: "call"
  /** REDUCE, NEWOBJ or NEWOBJ_EX. */
  readonly opcode: number
  /** The callable, its arguments and, for NEWOBJ_EX, its keywords. */
  readonly operands: ReadonlyArray<Node>
  readonly items: Array<Node>
  readonly entries: Array<Entry>
  state?: Node
}

/** The error for Python data that cannot be read, or written back as it came. */
export const unsupported = (problem: string): SessionDataError =>
  badData("Unsupported", [], `${problem}, so it cannot be shared with Django.`)
