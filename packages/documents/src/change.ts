import type { Document } from "./json.js"

/**
 * - `put`: a whole document, checked against the schema and reduced by its annotations.
 * - `delete`: forgets the key. Its document needs only the key's locations.
 * - `truncate`: forgets every key. Its document is empty.
 */
export type Operation = "put" | "delete" | "truncate"

/** One entry of a collection's log. */
export interface Change {
  /** The collection's name. */
  readonly collection: string
  /** What it does. */
  readonly op: Operation
  /** The whole document for a put, at least the key for a delete, and empty for a truncate. */
  readonly document: Document
  /** On a put: the source knows that the row is new, so readers that select `_meta/op` get `c` rather than `u`. */
  readonly isNew?: true | undefined
}
