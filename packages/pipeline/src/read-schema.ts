import { ASSUMES, isObject, type JsonObject, type JsonSchema, relaxSchema, stringifyJson } from "@tailrace/documents"

const WRITE = "flow://write-schema"
const RELAXED_WRITE = "flow://relaxed-write-schema"
const INFERRED = "flow://inferred-schema"

/** The schemas that a read schema may refer to without defining them. */
export const FLOW_SCHEMAS = [WRITE, RELAXED_WRITE, INFERRED]

const refersTo = (schema: JsonSchema | undefined, uri: string): boolean =>
  schema !== undefined && stringifyJson(schema).includes(`"$ref":"${uri}`)

export const refersToInferred = (schema: JsonSchema | undefined): boolean => refersTo(schema, INFERRED)

export const refersToRelaxed = (schema: JsonSchema | undefined): boolean => refersTo(schema, RELAXED_WRITE)

/** A read schema that asks for the inferred one as well as `declared`, or else the write schema. */
export const withInference = (declared: JsonSchema | undefined): JsonSchema => ({
  allOf: [declared === undefined ? { $ref: WRITE } : named("tailrace://schema/read", declared), { $ref: INFERRED }],
})

/**
 * Embeds the schemas that a read schema may refer to by Flow's names for them. Documents are not checked against the
 * inferred one, since it is widened to admit each before it is read.
 */
export function composeReadSchema(template: JsonSchema, write: JsonSchema, inferred: JsonSchema): JsonSchema {
  const parts = {
    [WRITE]: () => write,
    [RELAXED_WRITE]: () => relaxSchema(write),
    [INFERRED]: () => ({ [ASSUMES]: inferred }),
  }
  const used = Object.entries(parts).filter(([uri]) => refersTo(template, uri))
  if (used.length === 0 || !isObject(template)) return template
  const embedded = used.map(([uri, part]) => [uri.replace("://", "-"), named(uri, part())])
  return { ...template, $defs: { ...(isObject(template.$defs) && template.$defs), ...Object.fromEntries(embedded) } }
}

function named($id: string, schema: JsonSchema): JsonObject {
  if (!isObject(schema)) return { $id, allOf: [schema] }
  const { $schema, ...keywords } = schema
  return { ...keywords, $id }
}
