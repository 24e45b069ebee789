import { isArray, isObject, type Json, type JsonObject } from "@tailrace/documents"
import type { IngestConfig } from "./config.js"
import type { Endpoint } from "./endpoint.js"
import { parametersOf } from "./routes.js"

const ANSWERS = {
  400: "Bad JSON, a missing id, or a document that does not fit the schema.",
  401: "A missing or wrong token or signature.",
  413: "The body is too large.",
  503: "It could not be stored now. Send it again after Retry-After seconds.",
}

const answer = (description: string, properties: JsonObject): JsonObject => ({
  description,
  content: { "application/json": { schema: { type: "object", properties } } },
})

/** The sender need not give `_meta`, and references now start at the OpenAPI document's root. */
function bodySchema(schema: Json, home: string): Json {
  const moved = (value: Json): Json => {
    if (isArray(value)) return value.map(moved)
    if (!isObject(value)) return value
    const entries = Object.entries(value).map(([name, child]) => {
      if (name === "$ref" && typeof child === "string" && /^#(?:\/|$)/.test(child)) return [name, home + child.slice(1)]
      return [name, name === "required" && isArray(child) ? child.filter((field) => field !== "_meta") : moved(child)]
    })
    return Object.fromEntries(entries)
  }
  const root = moved(schema)
  if (!isObject(root)) return root
  const { $id: _, $schema: __, properties = null, ...rest } = root
  if (!isObject(properties)) return rest
  return {
    ...rest,
    properties: isObject(properties._meta)
      ? { ...properties, _meta: { ...properties._meta, readOnly: true } }
      : properties,
  }
}

/** Describes the endpoints as OpenAPI 3.1. */
export function openApiDocument(task: string, endpoints: ReadonlyArray<Endpoint>, config: IngestConfig): JsonObject {
  const home = (index: number): string => `#/components/schemas/document${index + 1}`
  const text = { type: "string" }
  const paths = endpoints.map(({ path, target, resource, signature }, index) => {
    const document = { $ref: home(index) }
    const required = (place: string, name: string): JsonObject => ({ in: place, name, required: true, schema: text })
    const operation = {
      summary: `Add documents to ${target.name}`,
      description: `Takes an object, an array of objects, or JSON lines.${signature ? ` Requests must have a ${signature.provider} signature.` : ""}`,
      parameters: [
        ...parametersOf(path).map((name) => required("path", name)),
        ...(resource.idFromHeader ? [required("header", resource.idFromHeader)] : []),
      ],
      requestBody: {
        required: true,
        content: {
          "application/json": { schema: { anyOf: [document, { type: "array", items: document }] } },
          "application/x-ndjson": { schema: text },
        },
      },
      responses: {
        200: answer("The documents are durable. Redelivered ones are not counted.", { published: { type: "integer" } }),
        ...Object.fromEntries(
          Object.entries(ANSWERS).map(([status, meaning]) => [status, answer(meaning, { error: text, place: text })]),
        ),
      },
    }
    return [path, { post: operation, put: operation }]
  })
  const schemas = endpoints.map(({ target }, index) => [
    `document${index + 1}`,
    bodySchema(target.writeSchema.json, home(index)),
  ])
  const needsToken = config.token !== undefined
  return {
    openapi: "3.1.0",
    info: { title: task, version: "1" },
    paths: Object.fromEntries(paths),
    components: {
      schemas: Object.fromEntries(schemas),
      securitySchemes: needsToken ? { token: { type: "http", scheme: "bearer" } } : {},
    },
    security: needsToken ? [{ token: [] }] : [],
  }
}
