import { deepFreeze, formatPointer, type Json, toJson } from "@tailrace/documents"
import * as Either from "effect/Either"
import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"

/** Carries values across the border between stored JSON and a user's code. Both ways throw on a mismatch. */
export interface Codec<A> {
  /** The result is read-only, since other tasks may hold the same document. */
  decode(json: Json): A
  /** The result is a copy, which the user's code can no longer change. */
  encode(value: A): Json
  /** As `decode`, for an object that has only some of the fields, such as a deleted document's key. */
  decodeSome(json: Json): Partial<A>
  encodeSome(value: Partial<A>): Json
}

const asIs: Codec<unknown> = {
  decode: deepFreeze,
  encode: toJson,
  decodeSome: (json) => deepFreeze(json) as object,
  encodeSome: toJson,
}

/** Effect Schema runs only where a decoded type differs from its JSON; Ajv does the validating. */
export function codecOf<A>(schema: unknown): Codec<A> {
  if (!Schema.isSchema(schema) || SchemaAST.typeAST(schema.ast) === schema.ast) return asIs as Codec<A>
  const typed = schema as Schema.Schema<A, unknown>
  const decode = converter(ParseResult.decodeUnknownEither(typed))
  const encode = converter(ParseResult.encodeUnknownEither(typed))
  const fields = fieldSchemas(typed.ast)
  const eachField = (object: unknown, convert: typeof ParseResult.decodeUnknownEither): Record<string, unknown> =>
    Object.fromEntries(
      Object.entries(object as object).map(([name, value]) => {
        const field = fields.get(name)
        return [name, field === undefined ? value : converter(convert(field))(value)]
      }),
    )
  return {
    decode: (json) => decode(deepFreeze(json)),
    encode: (value) => toJson(encode(value)),
    decodeSome: (json) => eachField(deepFreeze(json), ParseResult.decodeUnknownEither) as Partial<A>,
    encodeSome: (value) =>
      toJson(eachField(value, ParseResult.encodeUnknownEither as typeof ParseResult.decodeUnknownEither)),
  }
}

function fieldSchemas(ast: SchemaAST.AST): Map<PropertyKey, Schema.Schema<unknown>> {
  if (SchemaAST.isRefinement(ast) || SchemaAST.isTransformation(ast)) return fieldSchemas(ast.from)
  // What `Reduce` wraps a transformation in.
  if (SchemaAST.isUnion(ast) && SchemaAST.isNeverKeyword(ast.types[1])) return fieldSchemas(ast.types[0])
  const signatures = SchemaAST.isTypeLiteral(ast) ? ast.propertySignatures : []
  return new Map(signatures.map(({ name, type }) => [name, Schema.make(type)]))
}

function converter<B>(parse: (input: unknown) => Either.Either<B, ParseResult.ParseIssue>): (input: unknown) => B {
  return (input) =>
    Either.getOrThrowWith(parse(input), (issue) => {
      const [first] = ParseResult.ArrayFormatter.formatIssueSync(issue)
      return new TypeError(`${formatPointer(first?.path.map(String) ?? [])} ${first?.message}`.trim())
    })
}
