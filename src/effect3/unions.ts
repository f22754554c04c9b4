// Rebuilds one of Effect 3's Schemas with a guard before its outermost unions. Effect 4's twin has the same exports.
import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import * as AST from "effect/SchemaAST"

/** Tests whether a union may go on to encode a value. */
export type Guard = (value: unknown, union: AST.AST, members: ReadonlyArray<AST.AST>) => boolean

const changed = <Node extends object>(node: Node, parts: Partial<Node>): Node =>
  Object.assign(Object.create(Object.getPrototypeOf(node) as object) as Node, node, parts)

// A refinement would see the value only after the union had dropped the properties that its first match does not list.
const guarded = (union: AST.Union, guard: Guard): AST.AST =>
  new AST.Declaration(
    [union],
    (inner) => ParseResult.decodeUnknown(Schema.make(inner)),
    (inner) => (value, options, self) =>
      guard(value, union, union.types)
        ? ParseResult.encodeUnknown(Schema.make(inner))(value, options)
        : ParseResult.fail(new ParseResult.Type(self, value))
  )

/** Tests whether a Schema that transforms nothing may have a union in it. A declaration or a recursion may hide one. */
export const mayHaveUnion = (ast: AST.AST): boolean => {
  if (ast._tag === "Refinement") return mayHaveUnion(ast.from)
  if (ast._tag === "TupleType") return [...ast.elements, ...ast.rest].some(({ type }) => mayHaveUnion(type))
  if (ast._tag !== "TypeLiteral") return ["Union", "Declaration", "Suspend"].includes(ast._tag)
  return [...ast.propertySignatures, ...ast.indexSignatures].some(({ type }) => mayHaveUnion(type))
}

/** The same Schema, but for failing to encode a value that the guard stops. */
export const guardingUnions = (root: AST.AST, guard: Guard): AST.AST => {
  const typed = <Part extends { readonly type: AST.AST }>(parts: ReadonlyArray<Part>): Array<Part> =>
    parts.map((part) => changed(part, { type: visit(part.type) } as Partial<Part>))
  const visit = (ast: AST.AST): AST.AST => {
    switch (ast._tag) {
      case "Union":
        return guarded(ast, guard)
      case "Declaration":
        return changed(ast, { typeParameters: ast.typeParameters.map(visit) })
      case "TupleType":
        return changed(ast, { elements: typed(ast.elements), rest: typed(ast.rest) })
      case "TypeLiteral":
        return changed(ast, {
          propertySignatures: typed(ast.propertySignatures),
          indexSignatures: typed(ast.indexSignatures)
        })
      case "Refinement":
        return changed(ast, { from: visit(ast.from) })
      case "Transformation":
        return changed(ast, { from: visit(ast.from), to: visit(ast.to) })
      case "Suspend":
        return new AST.Suspend(() => visit(ast.f()), ast.annotations)
      default:
        return ast
    }
  }
  return visit(root)
}
