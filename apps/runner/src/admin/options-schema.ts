import { isObject, type Json, type JsonObject, jsonSchemaFromEffect, mapValues } from "@tailrace/documents"
import type { ConfigSchema } from "@tailrace/pipeline"
import * as Option from "effect/Option"
import * as AST from "effect/SchemaAST"

/** The JSON Schema of a connector's options, for a form. */
export const optionsSchema = (schema: ConfigSchema<unknown>): JsonObject =>
  completed(jsonSchemaFromEffect(schema), schema.ast)

/** Where a struct has defaults, Effect keeps them in functions, and its fields' descriptions on the decoded side. */
function completed(json: JsonObject, ast: AST.AST): JsonObject {
  if (AST.isRefinement(ast)) return completed(json, ast.from)
  if (AST.isUnion(ast)) return ast.types.reduce(completed, json)
  if (!isObject(json.properties)) return json
  const [written, decoded] = AST.isTransformation(ast) ? [ast.from, ast.to] : [ast, ast]
  if (!AST.isTypeLiteral(written) || !AST.isTypeLiteral(decoded)) return json
  const properties = mapValues(json.properties, (property, name): Json => {
    const [field, described] = [written, decoded].map((side) =>
      side.propertySignatures.find((each) => each.name === name),
    )
    if (!isObject(property) || field === undefined) return property
    const description = Option.getOrUndefined(
      Option.orElse(AST.getDescriptionAnnotation(described ?? field), () => AST.getDescriptionAnnotation(field.type)),
    )
    const usual = defaultOf(ast, name)
    return {
      ...completed(property, field.type),
      ...(description !== undefined && { description }),
      ...(usual !== undefined && { default: usual }),
    }
  })
  return { ...json, properties }
}

function defaultOf(ast: AST.AST, name: string): Json | undefined {
  if (!AST.isTransformation(ast) || !AST.isTypeLiteralTransformation(ast.transformation)) return undefined
  const field = ast.transformation.propertySignatureTransformations.find(({ from }) => from === name)
  const value: unknown = field && Option.getOrUndefined(field.decode(Option.none()))
  return typeof value === "string" || typeof value === "number" || typeof value === "boolean" ? value : undefined
}
