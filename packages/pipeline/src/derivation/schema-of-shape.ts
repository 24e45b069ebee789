import { type JsonObject, kindOf, type Location } from "@tailrace/documents"

/** A schema for a copy of a scalar location. Where the original may be missing, the copy is null. */
export function schemaOfScalar({ shape, required }: Location): JsonObject {
  const { default: fallback, title, description, ...facts } = shape.facts
  const isNullable = shape.types.has("null") || (!required && fallback === undefined)
  return { ...facts, type: isNullable ? [kindOf(shape), "null"] : kindOf(shape) }
}
