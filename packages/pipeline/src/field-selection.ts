import {
  formatPointer,
  type JsonObject,
  NOTES,
  OP_POINTER,
  type Projection,
  PUBLISHED_AT_POINTER,
  parsePointer,
} from "@tailrace/documents"
import * as Either from "effect/Either"
import { Blocked, blockedByAll } from "./failure.js"
import { extraField, isLeaf, isNew, isWholeAndSplit, unplacedWarning, withoutColumns } from "./inferred-fields.js"
import {
  type Field,
  fieldsOf,
  type ProposedBinding,
  type SelectedFields,
  type ValidatedBinding,
} from "./materialization.js"
import type { FieldOptions } from "./materialization-task.js"

/** The fields that `include` names, each with its options. */
export const includedFields = ({ include = [] }: FieldOptions): Map<string, JsonObject> =>
  Array.isArray(include)
    ? new Map(include.map((field) => [field, {}]))
    : new Map(Object.entries(include).map(([field, config]) => [field, config ?? {}]))

/** Settles which projections a binding stores, from what the user asks for and what the connector allows. */
export function selectFields(
  binding: ProposedBinding,
  options: FieldOptions,
  validated: ValidatedBinding,
  admitsUnsatisfiable = false,
): Either.Either<SelectedFields, Blocked> {
  const { path, constrain } = validated
  const { collection, fieldConfig } = binding
  const excluded = new Set(options.exclude)
  // A name that the user gave a location goes before the automatic one.
  const projections = [...collection.projections].sort((left, right) => +right.explicit - +left.explicit)
  const selected = new Set<Projection>()
  const faults: Array<Blocked> = []

  const isAllowed = (projection: Projection): boolean =>
    !excluded.has(projection.field) && constrain(projection).type !== "forbidden"
  const selectedAt = (pointer: string): Projection | undefined => [...selected].find((p) => p.pointer === pointer)
  const demand = (projection: Projection, why: string): Projection => {
    if (!isAllowed(projection)) faults.push(refusal(projection, why))
    selected.add(projection)
    return projection
  }
  const demandLocation = (pointer: string, why: string): Projection => {
    const candidates = projections.filter((projection) => projection.pointer === pointer)
    return selectedAt(pointer) ?? demand(candidates.find(isAllowed) ?? (candidates[0] as Projection), why)
  }
  const refusal = (projection: Projection, why: string): Blocked => {
    const isExcluded = excluded.has(projection.field)
    return new Blocked({
      place: `${path.join(".")}, field ${projection.field}`,
      message: `${why}, but ${isExcluded ? "it is excluded" : constrain(projection).reason}`,
      remedy: isExcluded ? "Take it out of fields.exclude." : "Change the binding's fields or the collection's schema.",
    })
  }

  for (const projection of projections) {
    const { type, reason } = constrain(projection)
    if (fieldConfig.has(projection.field)) demand(projection, "it is included")
    else if (type === "fieldRequired") demand(projection, reason)
  }
  const keys = collection.key.map((pointer) => demandLocation(pointer, "it is part of the key"))
  for (const projection of projections) {
    const { type, reason } = constrain(projection)
    if (type === "locationRequired") demandLocation(projection.pointer, reason)
  }
  // A connector cannot say of one projection both that it is required and that it does not fit.
  if (binding.loads && projections.some((p) => p.pointer === "" && constrain(p).type === "unsatisfiable"))
    demandLocation("", "changes are reduced into the stored document")
  if (binding.deletes === "soft") demandLocation(OP_POINTER, "it marks the deleted rows")
  const excludedPointers = projections.filter(({ field }) => excluded.has(field)).map(({ pointer }) => pointer)
  const isIn = (parent: string, { pointer, stamped }: Projection): boolean =>
    parent !== "" && pointer.startsWith(`${parent}/`) && !stamped
  const isHeld = (projection: Projection): boolean =>
    selectedAt(projection.pointer) !== undefined || [...selected].some(({ pointer }) => isIn(pointer, projection))
  const isInExcluded = (projection: Projection): boolean => excludedPointers.some((parent) => isIn(parent, projection))
  const candidates = projections.filter(
    (one) =>
      !excluded.has(one.field) && (selected.has(one) || isInDepth(one, options) || isWanted(one, binding, options)),
  )
  const refused = withoutColumns(collection, candidates, validated, (projection) => selected.has(projection))
  const unplaced: Array<Projection> = []
  for (const projection of projections) {
    if (!isAllowed(projection) || !isWanted(projection, binding, options)) continue
    const covers = (parent: Projection): boolean =>
      isIn(parent.pointer, projection) && !isWholeAndSplit(collection, parent)
    const isCovered = selectedAt(projection.pointer) !== undefined || [...selected].some(covers)
    const isOptional = constrain(projection).type === "optional"
    if (!projection.explicit && (isCovered || isInExcluded(projection) || isOptional)) continue
    if (!refused.has(projection)) selected.add(projection)
    else if (!isHeld(projection)) unplaced.push(projection)
  }
  if (!admitsUnsatisfiable) faults.push(...incompatibilities([...selected], validated))
  if (faults.length > 0) return Either.left(blockedByAll(faults))

  const toField = (projection: Projection): Field => ({
    ...projection,
    config: fieldConfig.get(projection.field) ?? {},
    ...(isNew(collection, projection) && { isNew: true }),
  })
  const document = selectedAt("")
  const values = collection.projections.filter((p) => selected.has(p) && p !== document && !keys.includes(p))
  const fields = { keys: keys.map(toField), values: values.map(toField), document: document && toField(document) }
  const overflowing = projections.filter(
    (one) =>
      one.shape.facts[NOTES.overflow] === true &&
      isInDepth({ ...one, pointer: `${one.pointer}/*`, explicit: false }, options) &&
      (one.pointer === "" || !(isHeld(one) || excluded.has(one.field) || isInExcluded(one))),
  )
  if (unplaced.length + overflowing.length === 0) return Either.right(fields)
  // An excluded field that is past the limits has no projection, and must stay out all the same.
  const leftOut = [...excludedPointers, ...[...excluded].flatMap((name) => [formatPointer([name]), `/${name}`])]
  const holder =
    fields.document ?? extraField(collection, [...fieldsOf(fields).map(({ pointer }) => pointer), ...leftOut])
  return Either.right({
    ...fields,
    values: holder === fields.document ? fields.values : [...fields.values, holder],
    unplaced: { place: path.join("."), ...unplacedWarning(unplaced, overflowing, holder) },
  })
}

/** One fault for each of the fields that the destination holds in a form that does not fit. */
export function incompatibilities(
  fields: ReadonlyArray<Projection>,
  { path, constrain, canRebuild }: ValidatedBinding,
): Array<Blocked> {
  const rebuild =
    "\nOr set onIncompatibleSchemaChange to backfill, which drops what is stored there and fills it again."
  const remedy = `Change the destination to fit, exclude the field, or bind the collection to a new name.${canRebuild ? rebuild : ""}`
  return fields.flatMap((projection) => {
    const { type, reason: message } = constrain(projection)
    const place = `${path.join(".")}, field ${projection.field}`
    return type === "unsatisfiable" ? new Blocked({ place, message, remedy }) : []
  })
}

function isWanted(projection: Projection, binding: ProposedBinding, options: FieldOptions): boolean {
  const { recommended = 1, metadata = false } = options
  const { pointer, shape } = projection
  if (pointer === "" && metadata) return true
  if (pointer === OP_POINTER && binding.deltaUpdates) return true
  if (recommended === false || recommended === 0) return false
  if (projection.explicit) return true
  if (pointer === OP_POINTER || pointer === PUBLISHED_AT_POINTER) return metadata
  if (!isInDepth(projection, options)) return false
  return (
    parsePointer(pointer).length === recommended || isLeaf(shape) || isWholeAndSplit(binding.collection, projection)
  )
}

/** Whether `recommended` selects it, or would if it were a leaf. */
function isInDepth({ pointer, explicit }: Projection, { recommended = 1 }: FieldOptions): boolean {
  const tokens = parsePointer(pointer)
  if (explicit || tokens.length === 0 || tokens[0] === "_meta") return explicit
  return recommended === true || tokens.length <= Number(recommended)
}
