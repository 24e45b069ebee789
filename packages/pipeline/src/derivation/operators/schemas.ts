import {
  type Document,
  isObject,
  type Json,
  type JsonObject,
  type Location,
  locate,
  parsePointer,
  type Shape,
  valueAt,
} from "@tailrace/documents"

/**
 * A schema for copies of the values that a shape describes. It keeps types, formats and defaults, and has neither
 * references nor the annotations that were already applied to the original: `reduce` and `redact`.
 */
function schemaOfShape(shape: Shape): JsonObject {
  const { types, properties, required, additional, tuple, items } = shape
  const { redact, ...facts } = shape.facts
  const child = (inner: Shape): Json => inner.types.size > 0 && schemaOfShape(inner)
  const names = [...types].filter((type) => type !== "integer" || !types.has("fraction"))
  const type = names.map((name) => (name === "fraction" ? "number" : name))
  return {
    ...facts,
    ...(type.length > 0 && { type: type.length === 1 ? (type[0] as string) : type }),
    ...(properties.size > 0 && {
      properties: Object.fromEntries([...properties].map(([name, p]) => [name, child(p)])),
    }),
    ...(required.size > 0 && { required: [...required] }),
    ...(additional && { additionalProperties: child(additional) }),
    ...(tuple.length > 0 && { items: tuple.map(child) }),
    ...(items && { [tuple.length > 0 ? "additionalItems" : "items"]: child(items) }),
  }
}

const onlyObjects = (shape: Shape): Shape => ({ ...shape, types: new Set(["object"]) })

export const documentSchema = (shape: Shape): JsonObject => schemaOfShape(onlyObjects(shape))

export const nullableDocumentSchema = (shape: Shape): JsonObject => ({
  ...documentSchema(shape),
  type: ["object", "null"],
})

/** A schema for a copy of one location. Where the original may be missing, the copy is null. */
export function schemaOfLocation({ shape, required }: Location): JsonObject {
  const { default: fallback, title, description, ...facts } = shape.facts
  const mayBeMissing = !required && fallback === undefined
  return schemaOfShape({ ...shape, facts, types: mayBeMissing ? new Set([...shape.types, "null"]) : shape.types })
}

/** Adds required properties to an object's schema. */
export function withProperties(schema: JsonObject, added: JsonObject): JsonObject {
  const required = new Set([...((schema.required ?? []) as Array<string>), ...Object.keys(added)])
  return { ...schema, properties: { ...(schema.properties as JsonObject), ...added }, required: [...required] }
}

type Path = ReadonlyArray<string>

/** Paths by their first token. */
function branches(paths: ReadonlyArray<Path>): Array<readonly [token: string, rests: Array<Path>]> {
  const tokens = new Set(paths.map(([token = ""]) => token))
  return [...tokens].map((token) => [token, paths.filter(([first]) => first === token).map((path) => path.slice(1))])
}

const endsHere = (paths: ReadonlyArray<Path>): boolean => paths.some((path) => path.length === 0)

/** Gives the function that cuts a document down to its key's locations, as a delete holds it. */
export function keyDocumentOf(key: ReadonlyArray<string>): (document: Document) => Document {
  const cutter = (paths: ReadonlyArray<Path>): ((value: Json) => Json) => {
    if (endsHere(paths)) return (value) => value
    const parts = branches(paths).map(([token, rests]) => [token, cutter(rests)] as const)
    return (value) =>
      Object.fromEntries(
        parts.flatMap(([token, cut]) => {
          const child = valueAt(value, [token])
          return child === undefined ? [] : [[token, cut(child)]]
        }),
      )
  }
  return cutter(key.map(parsePointer)) as (document: Document) => Document
}

/** The schema of what `keyDocumentOf` gives. */
export function keySchemaOf(root: Shape, key: ReadonlyArray<string>): JsonObject {
  const prune = (shape: Shape, paths: ReadonlyArray<Path>): JsonObject => {
    if (endsHere(paths)) return schemaOfShape(shape)
    const parts = branches(paths).map(([token, rests]) => ({ token, rests, ...locate(shape, [token]) }))
    return {
      type: "object",
      properties: Object.fromEntries(parts.map(({ token, shape, rests }) => [token, prune(shape, rests)])),
      required: parts.filter(({ required }) => required).map(({ token }) => token),
    }
  }
  return prune(onlyObjects(root), key.map(parsePointer))
}

/** Whether any location of a schema is reduced by more than overwriting. */
export const isReduced = ({ reductions }: Shape): boolean =>
  reductions.some((reduce) => isObject(reduce) && (reduce.strategy !== "lastWriteWins" || reduce.delete === true))
