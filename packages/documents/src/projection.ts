import type { Document, Json } from "./json.js"
import type { Key } from "./key.js"
import { formatPointer, parsePointer, valueAt } from "./pointer.js"
import { NOTES } from "./schema/inferred.js"
import { ANY_SHAPE, type Location, locate, type Shape } from "./schema/shape.js"
import { publishedAt } from "./stamp.js"

const DOCUMENT_FIELD = "flow_document"
const PUBLISHED_AT_FIELD = "flow_published_at"
/** Holds the inferred fields that have no column of their own. */
export const EXTRA_FIELD = "_extra"
export const UUID_POINTER = "/_meta/uuid"
export const OP_POINTER = "/_meta/op"
/** No real location: the time inside the UUID. */
export const PUBLISHED_AT_POINTER = "/_meta/uuid/date-time"

/** A named location: a column, a SQL parameter or a part of a key. */
export interface Projection extends Location {
  /** Its name, as a column would have it. */
  readonly field: string
  /** Its location in a document, as a JSON pointer. */
  readonly pointer: string
  /** The user named it, rather than the schema. */
  readonly explicit: boolean
  /** Its value is the runtime's, and is there only if the reader stamps documents. */
  readonly stamped: boolean
  /** Its value, else the schema's `default` where it is missing, else `undefined`. */
  readonly extract: (document: Document) => Json | undefined
}

const stampedString = (facts: Shape["facts"]): Location => ({
  shape: { ...ANY_SHAPE, types: new Set(["string"]), facts },
  declared: true,
  required: false,
})

const STAMPED = new Map<string, Location>([
  [UUID_POINTER, stampedString({ format: "uuid" })],
  [PUBLISHED_AT_POINTER, stampedString({ format: "date-time" })],
  [OP_POINTER, stampedString({})],
])

/** The one way to read a location, for keys, shuffles, parameters and destinations alike. */
export function project(root: Shape, pointer: string, field = pointer.slice(1), explicit = false): Projection {
  const tokens = parsePointer(pointer)
  const inSchema = locate(root, tokens)
  const location = inSchema.declared ? inSchema : (STAMPED.get(pointer) ?? inSchema)
  const stamped = pointer === UUID_POINTER || location !== inSchema
  const extract =
    pointer === PUBLISHED_AT_POINTER ? extractPublishedAt : extractor(tokens, location.shape.facts.default)
  return { ...location, field, pointer, explicit, stamped, extract }
}

function extractor(tokens: ReadonlyArray<string>, fallback: Json | undefined): Projection["extract"] {
  const [name = ""] = tokens
  if (tokens.length === 1 && fallback === undefined && !(name in Object.prototype)) return (document) => document[name]
  return (document) => {
    const value = valueAt(document, tokens)
    return value === undefined ? fallback : value
  }
}

function extractPublishedAt(document: Document): Json | undefined {
  const uuid = valueAt(document, ["_meta", "uuid"])
  return typeof uuid === "string" ? publishedAt(uuid) : undefined
}

/** Missing parts of a key take their `default`, else null. */
export function keyExtractor(root: Shape, pointers: ReadonlyArray<string>): (document: Document) => Key {
  const parts = pointers.map((pointer) => project(root, pointer).extract)
  const [only] = parts
  if (only !== undefined && parts.length === 1) return (document) => [only(document) ?? null]
  return (document) => parts.map((extract) => extract(document) ?? null)
}

/**
 * Every projection of a schema: the `named` ones, one for each declared location and key, and the runtime's own.
 * `declared` is the shape without inference. Locations that only inference has found are named last, in the order in
 * which they were first seen, so that a name never passes from one location to another.
 */
export function projectionsOf(
  root: Shape,
  key: ReadonlyArray<string>,
  named: Readonly<Record<string, string>> = {},
  declared = root,
): Array<Projection> {
  const pointers = new Map(Object.entries(named))
  const names = new Map<string, string>()
  const claim = (pointer: string, wanted: string): void => {
    let field = wanted
    while ((pointers.get(field) ?? pointer) !== pointer) field = `_${field}`
    pointers.set(field, pointer)
    names.set(pointer, field)
  }
  const rank = (tokens: ReadonlyArray<string>): number =>
    declared === root || locate(declared, tokens).declared
      ? 0
      : Number(locate(root, tokens).shape.facts[NOTES.seen] ?? 0)
  const paths = declaredPaths(root, []).map((tokens) => ({
    tokens,
    pointer: formatPointer(tokens),
    rank: rank(tokens),
  }))
  const early = new Set(paths.filter(({ rank }) => rank === 0).map(({ pointer }) => pointer))
  const claimPath = ({ tokens: [name = "", ...below], pointer }: (typeof paths)[number]): void => {
    // A top-level field keeps its exact name, unless a nested location is spelled the same.
    const isPlain = below.length === 0 && !(name.includes("/") && early.has(`/${name}`))
    claim(pointer, isPlain ? name : pointer.slice(1))
  }
  paths.filter(({ rank }) => rank === 0).forEach(claimPath)
  const own = [...key, OP_POINTER, UUID_POINTER, PUBLISHED_AT_POINTER, ""]
  for (const pointer of own.filter((one) => !Object.values(named).includes(one))) {
    const field = pointer === "" ? DOCUMENT_FIELD : pointer === PUBLISHED_AT_POINTER ? PUBLISHED_AT_FIELD : undefined
    if (!names.has(pointer)) claim(pointer, field ?? pointer.slice(1))
  }
  if (!pointers.has(EXTRA_FIELD)) pointers.set(EXTRA_FIELD, "")
  const late = paths.filter(({ rank }) => rank > 0).sort((left, right) => left.rank - right.rank)
  for (const path of late) if (!names.has(path.pointer)) claimPath(path)

  const automatic = [...new Set([...paths.map(({ pointer }) => pointer), ...own])].flatMap((pointer) => {
    const field = names.get(pointer)
    return field === undefined || Object.hasOwn(named, field) ? [] : [project(root, pointer, field)]
  })
  return [...Object.entries(named).map(([field, pointer]) => project(root, pointer, field, true)), ...automatic]
}

function declaredPaths(shape: Shape, path: ReadonlyArray<string>): Array<ReadonlyArray<string>> {
  const children = [...shape.properties, ...shape.tuple.map((item, index) => [String(index), item] as const)]
  return children
    .filter(([, child]) => child.types.size > 0)
    .flatMap(([token, child]) => [[...path, token], ...declaredPaths(child, [...path, token])])
}
