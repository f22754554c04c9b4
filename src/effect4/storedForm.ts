// The form in which a field's value is stored, which must be the one that the like-named Schema has on Effect 3.
//
// There `Schema.Date`, `Schema.BigInt`, `Schema.Option` and their like encode to JSON. Here they encode to themselves,
// so this adds the missing step. `Schema.toCodecJson` would add it too, but it spells durations, bytes and `undefined`
// in ways that Effect 3 refuses, and it reads the text "NaN" as a number where a union allows both.
import * as Duration from "effect/Duration"
import * as Schema from "effect/Schema"
import * as AST from "effect/SchemaAST"
import * as SchemaTransformation from "effect/SchemaTransformation"

const StoredDuration = Schema.Union([
  Schema.Struct({ _tag: Schema.Literal("Millis"), millis: Schema.Number }),
  Schema.Struct({ _tag: Schema.Literal("Nanos"), nanos: Schema.BigInt }),
  Schema.Struct({ _tag: Schema.Literals(["Infinity", "NegativeInfinity"]) })
])

const durationLink = new AST.Link(
  StoredDuration.ast,
  SchemaTransformation.transform<Duration.Duration, typeof StoredDuration.Type>({
    decode: (stored) => {
      if (stored._tag === "Millis") return Duration.millis(stored.millis)
      if (stored._tag === "Nanos") return Duration.nanos(stored.nanos)
      return stored._tag === "Infinity" ? Duration.infinity : Duration.negativeInfinity
    },
    encode: (duration) => ({ ...duration.value })
  })
)

const bytesLink = new AST.Link(
  Schema.Array(Schema.Int.check(Schema.isBetween({ minimum: 0, maximum: 255 }))).ast,
  SchemaTransformation.transform<Uint8Array, ReadonlyArray<number>>({
    decode: (numbers) => Uint8Array.from(numbers),
    encode: (bytes) => Array.from(bytes)
  })
)

/** How a type that JSON lacks becomes a simpler one, if its Schema says. */
const linkOf = (ast: AST.Declaration): AST.Link | undefined => {
  const annotations = ast.annotations as Schema.Annotations.Declaration<unknown, ReadonlyArray<Schema.Top>> | undefined
  if (annotations?.representation?.id === "effect/schema/Duration") return durationLink
  if (annotations?.representation?.id === "effect/schema/Uint8Array") return bytesLink
  const toLink = annotations?.toCodecJson ?? annotations?.toCodec
  return toLink?.(ast.typeParameters.map((parameter) => Schema.make<Schema.Codec<unknown>>(parameter)))
}

/** Writes the simpler form, and also reads the value itself, as the rich serializer kept it for a `…FromSelf` Schema. */
const either = (simpler: AST.AST, itself: AST.AST): AST.AST =>
  new AST.Union([simpler, itself], undefined, undefined, undefined, undefined, itself.context)

/** Gives an encoded type its steps to JSON, or returns the same node if it needs none. Its checks have already run. */
const simplify = (ast: AST.AST): AST.AST => {
  switch (ast._tag) {
    case "BigInt":
      return either(Schema.BigIntFromString.ast, ast)
    case "Declaration": {
      const link = linkOf(ast)
      if (link === undefined || link.transformation._tag !== "Transformation") return ast
      return either(AST.decodeTo(storedForm(link.to), ast, link.transformation), ast)
    }
    case "Union": {
      const types = AST.mapOrSame(ast.types, simplify)
      return types === ast.types ? ast : new AST.Union(types, ast.options, undefined, undefined, undefined, ast.context)
    }
    case "Arrays": {
      const elements = AST.mapOrSame(ast.elements, simplify)
      const rest = AST.mapOrSame(ast.rest, simplify)
      if (elements === ast.elements && rest === ast.rest) return ast
      return new AST.Arrays(ast.isMutable, elements, rest, undefined, undefined, undefined, ast.context)
    }
    case "Objects": {
      const properties = AST.mapOrSame(ast.propertySignatures, (property) => {
        const type = simplify(property.type)
        return type === property.type ? property : new AST.PropertySignature(property.name, type)
      })
      const indexes = AST.mapOrSame(ast.indexSignatures, (index) => {
        const type = simplify(index.type)
        return type === index.type ? index : new AST.IndexSignature(index.parameter, type)
      })
      if (properties === ast.propertySignatures && indexes === ast.indexSignatures) return ast
      return new AST.Objects(properties, indexes, undefined, undefined, undefined, ast.context)
    }
    case "Suspend":
      return new AST.Suspend(() => simplify(ast.thunk()), undefined, undefined, undefined, ast.context)
    default:
      return ast
  }
}

/** The same Schema, encoding to the form that a session stores. */
export const storedForm = (ast: AST.AST): AST.AST => {
  const encoded = AST.toEncoded(ast)
  const stored = simplify(encoded)
  return stored === encoded ? ast : AST.decodeTo(stored, ast, SchemaTransformation.passthrough())
}
