// Rebuilds one of Effect 4's Schemas with a guard before its outermost unions. Effect 3's twin has the same exports.
import * as Schema from "effect/Schema"
import * as AST from "effect/SchemaAST"
import * as SchemaTransformation from "effect/SchemaTransformation"

/** Tests whether a union may go on to encode a value. */
export type Guard = (value: unknown, union: AST.AST, members: ReadonlyArray<AST.AST>) => boolean

const changed = <Node extends object>(node: Node, parts: Partial<Node>): Node =>
  Object.assign(Object.create(Object.getPrototypeOf(node) as object) as Node, node, parts)

// A check on the union itself would see the value only after it had lost the properties that its first match lacks.
const guarded = (union: AST.Union, guard: Guard): AST.AST => {
  const filter = Schema.makeFilter((value: unknown) => guard(value, union, union.types))
  const before = new AST.Unknown(undefined, [filter], undefined, union.context)
  return AST.decodeTo(union, before, SchemaTransformation.passthrough())
}

/** Tests whether a Schema that transforms nothing may have a union in it. A declaration or a recursion may hide one. */
export const mayHaveUnion = (ast: AST.AST): boolean => {
  if (ast._tag === "Arrays") return [...ast.elements, ...ast.rest].some(mayHaveUnion)
  if (ast._tag !== "Objects") return ["Union", "Declaration", "Suspend"].includes(ast._tag)
  return [...ast.propertySignatures, ...ast.indexSignatures].some(({ type }) => mayHaveUnion(type))
}

/** The same Schema, but for failing to encode a value that the guard stops. */
export const guardingUnions = (root: AST.AST, guard: Guard): AST.AST => {
  const typed = <Part extends { readonly type: AST.AST }>(parts: ReadonlyArray<Part>): Array<Part> =>
    parts.map((part) => changed(part, { type: visit(part.type) } as Partial<Part>))
  const visitBody = (ast: AST.AST): AST.AST => {
    switch (ast._tag) {
      case "Union":
        return guarded(ast, guard)
      case "Declaration":
        return changed(ast, { typeParameters: ast.typeParameters.map(visit) })
      case "Arrays":
        return changed(ast, { elements: ast.elements.map(visit), rest: ast.rest.map(visit) })
      case "Objects":
        return changed(ast, {
          propertySignatures: typed(ast.propertySignatures),
          indexSignatures: typed(ast.indexSignatures)
        })
      case "Suspend":
        return new AST.Suspend(() => visit(ast.thunk()), ast.annotations, undefined, undefined, ast.context)
      default:
        return ast
    }
  }
  const visit = (ast: AST.AST): AST.AST => {
    if (ast.encoding === undefined) return visitBody(ast)
    const body = visitBody(changed(ast, { encoding: undefined }))
    const links = ast.encoding.map(({ to, transformation }) => new AST.Link(visit(to), transformation))
    return changed(body, { encoding: [...(body.encoding ?? []), ...links] as ReadonlyArray<AST.Link> as AST.Encoding })
  }
  return visit(root)
}
