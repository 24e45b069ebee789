import {
  ANY_SHAPE,
  type Document,
  EXTRA_FIELD,
  excerpt,
  isObject,
  type Json,
  kindOf,
  locate,
  type MutableObject,
  mayHaveSeen,
  NOTES,
  type Projection,
  parsePointer,
  type Shape,
  setOwn,
} from "@tailrace/documents"
import type { Collection } from "./collection.js"
import type { Field, ValidatedBinding } from "./materialization.js"
import { isInferred } from "./pinned-columns.js"
import type { Warning } from "./warnings.js"

// Senders choose the names and types of inferred fields, so no such field may stop a task or lose its values.

/** No real location: what `_extra` is projected from. */
export const EXTRA_POINTER = "/_meta/uuid/extra"

/** Whether a location has no properties that could have columns instead of it. */
export const isLeaf = (shape: Shape): boolean => kindOf(shape) !== "object" || shape.properties.size === 0

/** Whether an object with properties has been a leaf too, so that both it and they may have columns already. */
export function isWholeAndSplit({ declaredShape, readSchema }: Collection, { pointer, shape }: Projection): boolean {
  if (declaredShape === readSchema.shape || !shape.types.has("object") || shape.properties.size === 0) return false
  const before = locate(declaredShape, parsePointer(pointer))
  return shape.facts[NOTES.whole] === true || (before.declared && isLeaf(before.shape))
}

/** Whether no row that the destination holds can have a value for the field, so that a new column lacks nothing. */
export const isNew = ({ inference }: Collection, { pointer, shape, stamped }: Projection): boolean =>
  inference !== undefined &&
  !stamped &&
  shape.facts.default === undefined &&
  !mayHaveSeen(inference.applied, parsePointer(pointer))

/**
 * The inferred ones among the `candidates` that can have no column: the destination refuses the name, takes it for that
 * of an earlier field, or has a column of another type that it may not change.
 */
export function withoutColumns(
  { declaredShape }: Collection,
  candidates: ReadonlyArray<Projection>,
  { storedName = (name) => name, constrain, canRebuild }: ValidatedBinding,
  isIncluded: (projection: Projection) => boolean,
): Set<Projection> {
  const isUndeclared = (projection: Projection): boolean =>
    !(projection.explicit || projection.stamped || isIncluded(projection)) &&
    isInferred(projection.shape) &&
    !locate(declaredShape, parsePointer(projection.pointer)).declared
  const inferred = new Set(candidates.filter(isUndeclared))
  const taken = new Set(
    [EXTRA_FIELD, ...candidates.filter((one) => !inferred.has(one)).map(({ field }) => field)].map(storedName),
  )
  const rank = ({ shape }: Projection): number => Number(shape.facts[NOTES.seen])
  const refused = new Set<Projection>()
  for (const projection of [...inferred].sort((left, right) => rank(left) - rank(right))) {
    const name = storedName(projection.field)
    const isTaken = name === undefined || (taken.has(name) && projection.field !== EXTRA_FIELD)
    if (isTaken || (!canRebuild && constrain(projection).type === "unsatisfiable")) refused.add(projection)
    taken.add(name)
  }
  return refused
}

/** Locations by their tokens. `true` stands for a location and all below it. */
type Tree = Map<string, Tree | true>

/** The field that holds what a document has besides the `placed` locations and `_meta`. */
export function extraField({ projections }: Collection, placed: ReadonlyArray<string>): Field {
  const root: Tree = new Map([["_meta", true]])
  for (const tokens of placed.map(parsePointer)) {
    let tree: Tree | true = root
    for (const [depth, token] of tokens.entries()) {
      if (tree === true) break
      const next: Tree | true = depth === tokens.length - 1 ? true : (tree.get(token) ?? new Map())
      tree.set(token, next)
      tree = next
    }
  }
  let field = EXTRA_FIELD
  while (projections.some((projection) => projection.field === field)) field = `_${field}`
  return {
    field,
    pointer: EXTRA_POINTER,
    shape: { ...ANY_SHAPE, types: new Set(["object"]) },
    declared: true,
    required: false,
    explicit: false,
    stamped: false,
    isNew: true,
    config: {},
    extract: (document) => besides(document, root),
  }
}

function besides(object: Document, placed: Tree): Json | undefined {
  let rest: MutableObject | undefined
  for (const [name, value] of Object.entries(object)) {
    const below = placed.get(name)
    const left = below === true ? undefined : below !== undefined && isObject(value) ? besides(value, below) : value
    if (left === undefined || left === null) continue
    rest ??= {}
    setOwn(rest, name, left)
  }
  return rest
}

const MAX_NAMED = 5

/** Says which fields have no column. `overflowing` are the objects that have more properties than are inferred. */
export function unplacedWarning(
  fields: ReadonlyArray<Projection>,
  overflowing: ReadonlyArray<Projection>,
  holder: Field,
): Warning {
  const listed = (projections: ReadonlyArray<Projection>): string =>
    projections
      .slice(0, MAX_NAMED)
      .map(({ field, pointer }) => (pointer === "" ? "the documents" : excerpt(field, 60)))
      .join(", ") + (projections.length > MAX_NAMED ? " and others" : "")
  const causes = [
    ...(fields.length > 0 ? [`the destination cannot give a column to ${listed(fields)}`] : []),
    ...(overflowing.length > 0 ? [`some fields of ${listed(overflowing)} are past the limits of inference`] : []),
  ]
  return {
    message: `${causes.join(", and ")}, so their values are only in ${holder.field}`,
    remedy: "To give one a column, name it in the collection's projections, and run tailrace backfill for this task.",
  }
}
