import { type Document, type Entry, type Json, refuseRounded } from "@tailrace/documents"
import type { Collection } from "../collection.js"

/** The put of a document that a user's code has computed. Throws if one of its integers has lost digits. */
export function computed(target: Collection, document: Json): Entry {
  refuseRounded(target.writeSchema.shape, document)
  return { op: "put", document: document as Document }
}
