import {
  equalJson,
  isObject,
  type Json,
  type Key,
  kindOf,
  OP_POINTER,
  parseJson,
  valueAt,
  withoutMeta,
} from "@tailrace/documents"
import type * as Effect from "effect/Effect"
import type { Failure } from "./failure.js"
import type { Binding, Field, MaterializationRequest, Row } from "./materialization.js"
import type { ReadCheckpoint } from "./source.js"
import type { State } from "./state.js"

/** What a connector opens an inspection with. Its bindings are only those that keep one row a key. */
export interface InspectRequest<Config, Resource> extends MaterializationRequest<Config, Binding<Resource>> {
  /** The differences are to be mended. The task is not running meanwhile. */
  readonly repairs: boolean
  /** The shard's state as of its last commit. It must only be read. */
  readonly state: State
  /** Room on disk, which lasts as long as the inspection. */
  readonly scratch: State
}

/** A look at a destination. The calls come in this order: `survey`, `compare` for each binding, `commitRepairs`. */
export interface Inspection {
  /** Given by an authoritative destination, which is seen throughout as it was at this checkpoint. */
  readonly restored?: { readonly checkpoint: ReadCheckpoint | undefined }
  /** Any other reads its rows into `scratch` here. Keys that change until this returns are counted as in flight. */
  readonly survey?: Effect.Effect<void, Failure>
  /** Reports each key that is not as expected. If the request `repairs`, it also mends them, or prepares to. */
  compare(
    binding: number,
    expected: Expectation,
    report: (difference: Difference) => void,
  ): Effect.Effect<void, Failure>
  /** Makes the repairs last. It must leave the checkpoint as it is. */
  readonly commitRepairs?: Effect.Effect<void, Failure>
}

/** What a binding's resource should hold, a page at a time. */
export interface Expectation {
  /** The rows that it should hold. */
  readonly rows: Iterable<ReadonlyArray<Row>>
  /** Keys that are not among the rows, and are neither to be judged nor mended. */
  readonly inFlight: Iterable<ReadonlyArray<Key>>
}

/** One way in which a destination is not what it should be. */
export interface Difference {
  /** `refused`: the destination could not hold the expected row. `inFlight`: it is on its way, which is no fault. */
  readonly kind: "missing" | "extra" | "different" | "refused" | "inFlight"
  /** The row's key. */
  readonly key: Key
  /** Those that are different. */
  readonly fields?: ReadonlyArray<string>
}

/** The field that marks a soft delete. Compaction forgets deleted keys, so a row that is so marked is never extra. */
export const deletionMark = ({ deletes, values }: Binding): Field | undefined =>
  deletes === "soft" ? values.find(({ pointer }) => pointer === OP_POINTER) : undefined

/** Of a row's stamps only a deletion counts: the rest tell how its changes happened to be grouped into transactions. */
export function isSameValue({ pointer, stamped }: Field, expected: Json, found: Json): boolean {
  if (pointer === OP_POINTER) return (expected === "d") === (found === "d")
  if (stamped) return true
  const unstamped = (value: Json): Json => {
    const document = pointer === "/_meta" ? { _meta: value ?? {} } : value
    if (!isObject(document) || (pointer !== "" && pointer !== "/_meta")) return value
    return [withoutMeta(document, ["op", "uuid"]), valueAt(document, ["_meta", "op"]) === "d"]
  }
  return equalJson(unstamped(expected), unstamped(found))
}

/** As `isSameValue`, for a column's text, where JSON may be spelled in several ways. */
export function isSameText(field: Field, expected: string | null, found: string | null): boolean {
  if (expected === found) return true
  if (field.stamped || kindOf(field.shape) === "string") return isSameValue(field, expected, found)
  try {
    return expected !== null && found !== null && isSameValue(field, parseJson(expected), parseJson(found))
  } catch {
    return false
  }
}
