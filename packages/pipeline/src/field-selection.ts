import {
  type JsonObject,
  kindOf,
  OP_POINTER,
  type Projection,
  PUBLISHED_AT_POINTER,
  parsePointer,
} from "@tailrace/documents"
import * as Either from "effect/Either"
import { Blocked, blockedByAll } from "./failure.js"
import type { Field, ProposedBinding, SelectedFields, ValidatedBinding } from "./materialization.js"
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
  for (const projection of projections) {
    if (!isAllowed(projection) || !isWanted(projection, binding, options)) continue
    const isBelow = (parent: Projection): boolean =>
      parent.pointer !== "" && projection.pointer.startsWith(`${parent.pointer}/`) && !projection.stamped
    const isCovered = selectedAt(projection.pointer) !== undefined || [...selected].some(isBelow)
    const isInExcluded = projections.some((parent) => excluded.has(parent.field) && isBelow(parent))
    const isOptional = constrain(projection).type === "optional"
    if (projection.explicit || !(isCovered || isInExcluded || isOptional)) selected.add(projection)
  }
  if (!admitsUnsatisfiable) faults.push(...incompatibilities([...selected], validated))
  if (faults.length > 0) return Either.left(blockedByAll(faults))

  const toField = (projection: Projection): Field => ({
    ...projection,
    config: fieldConfig.get(projection.field) ?? {},
  })
  const document = selectedAt("")
  const values = collection.projections.filter((p) => selected.has(p) && p !== document && !keys.includes(p))
  return Either.right({ keys: keys.map(toField), values: values.map(toField), document: document && toField(document) })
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
  const tokens = parsePointer(pointer)
  if (tokens.length === 0 || tokens[0] === "_meta") return false
  const isLeaf = kindOf(shape) !== "object" || shape.properties.size === 0
  return recommended === true ? isLeaf : tokens.length === recommended || (tokens.length < recommended && isLeaf)
}
