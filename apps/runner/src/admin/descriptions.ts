import type { CollectionReport, ConnectorReport } from "@tailrace/admin"
import {
  isObject,
  type Json,
  type JsonObject,
  jsonSchemaFromEffect,
  kindOf,
  mapValues,
  stringifyJson,
} from "@tailrace/documents"
import type { Collection, ConfigSchema, ConnectorSpec } from "@tailrace/pipeline"
import * as Option from "effect/Option"
import * as SchemaAST from "effect/SchemaAST"
import { CONNECTORS } from "../connectors.js"

export const describeCollection = ({ name, key, readSchema, projections }: Collection): CollectionReport => ({
  name,
  key,
  schema: stringifyJson(readSchema.json),
  projections: projections.map(({ field, pointer, shape, required }) => {
    const { format } = shape.facts
    const type = [kindOf(shape), typeof format === "string" && `(${format})`, shape.types.has("null") && "or null"]
    return { field, pointer, type: type.filter(Boolean).join(" "), required }
  }),
})

/** The JSON Schema of a connector's options, with the defaults that Effect keeps in functions. */
export function optionsSchema(schema: ConfigSchema<unknown>): JsonObject {
  const json = jsonSchemaFromEffect(schema)
  const defaults = defaultsIn(schema.ast)
  if (!isObject(json.properties)) return json
  const properties = mapValues(json.properties, (property, name) =>
    isObject(property) && defaults.has(name) ? { ...property, default: defaults.get(name) ?? null } : property,
  )
  return { ...json, properties }
}

function defaultsIn(ast: SchemaAST.AST): Map<string, Json> {
  if (SchemaAST.isRefinement(ast)) return defaultsIn(ast.from)
  const isStruct = SchemaAST.isTransformation(ast) && SchemaAST.isTypeLiteralTransformation(ast.transformation)
  const fields = isStruct
    ? (ast.transformation as SchemaAST.TypeLiteralTransformation).propertySignatureTransformations
    : []
  const scalars = fields.flatMap(({ from, decode }) => {
    const value: unknown = Option.getOrUndefined(decode(Option.none()))
    return ["string", "number", "boolean"].includes(typeof value) ? [[String(from), value as Json] as const] : []
  })
  return new Map(scalars)
}

export function describeConnectors(): Promise<Array<ConnectorReport>> {
  const describe = (
    kind: ConnectorReport["kind"],
    loaders: Readonly<Record<string, () => Promise<ConnectorSpec<unknown, unknown>>>>,
  ) =>
    Object.entries(loaders).map(async ([name, load]): Promise<ConnectorReport> => {
      const { config, resource } = await load()
      return { name, kind, config: optionsSchema(config), resource: optionsSchema(resource) }
    })
  return Promise.all([
    ...describe("Capture", CONNECTORS.captures),
    ...describe("Materialization", CONNECTORS.materializations),
  ])
}
