import * as JSONSchema from "effect/JSONSchema"
import type * as Schema from "effect/Schema"
import { DocumentError } from "../errors.js"
import { isArray, isObject, type Json, type JsonObject, mapValues } from "../json.js"

/** Effect describes the encoded side of these only as strings; the format lets destinations give them a real type. */
const STRING_FORMATS: Readonly<Record<string, JsonObject>> = {
  Date: { format: "date-time" },
  DateFromString: { format: "date-time" },
  DateTimeUtc: { format: "date-time" },
  BigInt: { format: "integer" },
  BigDecimal: { format: "number" },
  NumberFromString: { format: "number" },
  Uint8ArrayFromBase64: { contentEncoding: "base64" },
}

/** The JSON Schema of an Effect Schema's encoded side. Undeclared properties are allowed, as Effect allows them. */
export function jsonSchemaFromEffect(schema: Schema.Schema.Any): JsonObject {
  const definitions: Record<string, JSONSchema.JsonSchema7> = {}
  let root: unknown
  try {
    // The draft-07 output is valid 2019-09; Effect's own 2019-09 target writes tuples as only 2020-12 does.
    root = JSONSchema.fromAST(schema.ast, { definitions, additionalPropertiesStrategy: "allow" })
  } catch (error) {
    const reason = (error instanceof Error ? error.message : String(error)).replaceAll("\n", "; ")
    throw new DocumentError("invalidSchema", `has no JSON form (${reason})`)
  }
  const $defs = mapValues(definitions as unknown as JsonObject, (definition, name) =>
    isObject(definition) && definition.type === "string" ? { ...STRING_FORMATS[name], ...definition } : definition,
  )
  return withoutPlaceholderIds({
    ...(root as JsonObject),
    ...(Object.keys($defs).length > 0 && { $defs }),
  }) as JsonObject
}

/** Effect marks `Unknown` and its like with one shared `$id`, which Ajv refuses to meet twice. */
function withoutPlaceholderIds(value: Json): Json {
  if (isArray(value)) return value.map(withoutPlaceholderIds)
  if (!isObject(value)) return value
  const { $id, ...rest } = value
  return mapValues(typeof $id === "string" && $id.startsWith("/schemas/") ? rest : value, withoutPlaceholderIds)
}
