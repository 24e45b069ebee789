import { type Document, DocumentError } from "@tailrace/documents"
import { Blocked, type Collection } from "@tailrace/pipeline"

/** Gives a document's fault its place and remedy. Other errors pass unchanged. */
export function blame(error: unknown, collection: Collection, document: Document, remedy: string): unknown {
  if (!(error instanceof DocumentError)) return error
  const message = error.pointer === "" ? `the document ${error.message}` : error.message
  const place = typeof document === "object" && document !== null ? collection.placeOf(document) : collection.name
  return new Blocked({ place, message, remedy: `${remedy} Nothing was skipped.`, cause: error })
}
