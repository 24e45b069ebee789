import type { Document } from "./json.js"

/**
 * - `put`: a whole document, checked against the schema and reduced by its annotations.
 * - `delete`: forgets the key. Its document needs only the key's locations.
 * - `truncate`: forgets every key. Its document is empty.
 */
export type Operation = "put" | "delete" | "truncate"

/** One entry of a collection's log. */
export interface Change {
  readonly collection: string
  readonly op: Operation
  readonly document: Document
}
