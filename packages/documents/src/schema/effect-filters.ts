import * as Either from "effect/Either"
import * as Option from "effect/Option"
import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import * as SchemaAST from "effect/SchemaAST"
import { DocumentError } from "../errors.js"
import type { Json } from "../json.js"
import { formatPointer } from "../pointer.js"

/** Gives a value's first violation, if it has one. */
export type Check = (value: Json) => DocumentError | undefined

/** Applies the filters of an Effect Schema that JSON Schema cannot express. Most schemas have none, and cost nothing. */
export function filtersOf(schema: Schema.Schema.Any): Check | undefined {
  if (!hasOpaqueFilter(schema.ast, new Set())) return undefined
  const decode = ParseResult.decodeUnknownEither(schema as Schema.Schema.AnyNoContext, { errors: "all" })
  return (value) => {
    const decoded = decode(value)
    return Either.isLeft(decoded) ? violationIn(decoded.left, []) : undefined
  }
}

/** Effect also drops the JSON Schema of a filter on a transformation. A date's own filter is its `format`. */
const isOpaque = (ast: SchemaAST.Refinement): boolean =>
  ast.annotations[SchemaAST.SchemaIdAnnotationId] !== Schema.ValidDateSchemaId &&
  (Option.isNone(SchemaAST.getJSONSchemaAnnotation(ast)) || isTransformed(ast))

const isTransformed = (ast: SchemaAST.AST): boolean =>
  SchemaAST.isRefinement(ast) ? isTransformed(ast.from) : SchemaAST.isTransformation(ast)

function hasOpaqueFilter(ast: SchemaAST.AST, seen: Set<SchemaAST.AST>): boolean {
  if (seen.has(ast)) return false
  seen.add(ast)
  return (SchemaAST.isRefinement(ast) && isOpaque(ast)) || partsOf(ast).some((part) => hasOpaqueFilter(part, seen))
}

function partsOf(ast: SchemaAST.AST): ReadonlyArray<SchemaAST.AST> {
  switch (ast._tag) {
    case "Refinement":
      return [ast.from]
    case "Transformation":
      return [ast.from, ast.to]
    case "Suspend":
      return [ast.f()]
    case "Union":
      return ast.types
    case "TupleType":
      return [...ast.elements, ...ast.rest].map(({ type }) => type)
    case "TypeLiteral":
      return [...ast.propertySignatures, ...ast.indexSignatures].map(({ type }) => type)
    default:
      return []
  }
}

/** All else is for the JSON Schema to judge, which admits more than Effect: a `bigint`, or the date `infinity`. */
function violationIn(issue: ParseResult.ParseIssue, path: ReadonlyArray<string>): DocumentError | undefined {
  switch (issue._tag) {
    case "Pointer":
      return violationIn(issue.issue, [...path, ...[issue.path].flat().map(String)])
    case "Composite":
      return [issue.issues].flat().flatMap((inner) => violationIn(inner, path) ?? [])[0]
    case "Transformation":
      return violationIn(issue.issue, path)
    case "Refinement": {
      if (issue.kind === "From") return violationIn(issue.issue, path)
      if (!isOpaque(issue.ast)) return undefined
      const [first] = ParseResult.ArrayFormatter.formatIssueSync(issue)
      return new DocumentError(
        "schemaViolation",
        `fails a filter: ${first?.message.slice(0, 200)}`,
        formatPointer(path),
      )
    }
    default:
      return undefined
  }
}
