import { type Change, type Document, type Key, stampUuid, valueAt, withMeta } from "@tailrace/documents"
import type { Collection } from "../collection.js"
import { Blocked } from "../failure.js"
import type { ReadOptions } from "../source.js"
import { type Shuffle, shuffleKeyOf } from "./shuffle-key.js"
import type { Input } from "./task.js"
import { assertTransforms, TRANSFORM_RULES } from "./transform-options.js"

/** What the transforms of SQL derivations and of Flow modules share. They see documents as plain JSON. */
export interface FlowTransform extends ReadOptions {
  /** The collection to read. */
  readonly source: Collection
  /**
   * A delete whose document has `_meta.op: "d"` reaches the transform as any document does. Any other delete, and a
   * truncation, stops the task unless this is `ignore`.
   */
  readonly onDelete?: "ignore" | undefined
}

export type Named<T> = T & { readonly name: string }

export function named<T>(
  task: string,
  kind: "sql" | "flowModule",
  transforms: Readonly<Record<string, T>>,
): Array<Named<T>> {
  assertTransforms(task, TRANSFORM_RULES[kind], transforms)
  return Object.entries(transforms).map(([name, transform]) => ({ ...transform, name }))
}

const isDocument = ({ op, document }: Change): boolean =>
  op === "put" || (op === "delete" && valueAt(document, ["_meta", "op"]) === "d")

/** The document that a change hands to the transform, or `undefined` if it is to be ignored. */
export function documentFor({ name, source, onDelete }: Named<FlowTransform>, change: Change): Document | undefined {
  if (isDocument(change)) return change.document
  if (onDelete === "ignore") return undefined
  const isDelete = change.op === "delete"
  throw new Blocked({
    place: isDelete ? source.placeOf(change.document) : source.name,
    message: `it was ${isDelete ? "deleted" : "truncated"}, and transform ${name} has no document to tell it by`,
    remedy: 'Read Derivation.changes(source), which gives a document for each deleted row, or set onDelete: "ignore".',
  })
}

/** A shuffle function here takes the stored JSON, not the decoded document. */
export function flowShuffle(source: Collection, shuffle: Shuffle): (change: Change) => Key {
  const keyOf =
    typeof shuffle === "function"
      ? ({ document }: Change): Key => shuffle(document as never)
      : shuffleKeyOf(source, shuffle)
  return (change) => {
    if (change.op === "put") return keyOf(change)
    return isDocument(change) ? keyOf({ ...change, op: "put" }) : source.keyOf(change.document)
  }
}

export const stamped = (document: Document, { publication, index }: Input): Document =>
  withMeta(document, { uuid: stampUuid(publication, index) })
