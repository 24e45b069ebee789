import {
  type Document,
  DocumentError,
  isArray,
  isObject,
  MAX_DOCUMENT_DEPTH,
  measureDocument,
  parseJson,
  parsePointer,
  valueAt,
} from "@tailrace/documents"
import { Blocked } from "@tailrace/pipeline"
import type { Text } from "../bytes/text.js"
import type { Reading } from "../options.js"
import { type Batch, countLineEnds, placeIn } from "../table.js"
import { JsonSyntaxError, type Piece, Splitter } from "./splitter.js"

/** The objects of a JSON or JSON-lines file, their numbers exact. */
export async function* jsonDocuments(
  text: Text,
  { records, mayGrow, onUnfinished }: Reading,
  onRead?: (share: number) => void,
): AsyncIterable<Batch<Document>> {
  const splitter = new Splitter()
  try {
    for await (const chunk of text.read(onRead)) {
      const pieces = splitter.push(chunk)
      const batch: Batch<Document> = { rows: [], lines: [] }
      pieces.rows.forEach((piece, at) => {
        const line = pieces.lines[at] as number
        for (const document of parsePiece(piece, line, records)) {
          batch.rows.push(document)
          batch.lines.push(line)
        }
      })
      yield batch
    }
    const line = mayGrow && records === undefined ? splitter.unfinishedLine : undefined
    if (line === undefined) splitter.end()
    else onUnfinished?.(line)
  } catch (error) {
    if (!(error instanceof JsonSyntaxError)) throw error
    const remedy = "Correct the file. It should hold objects, one after another or in an array."
    throw new Blocked({ place: placeIn(text.name, error.line, error.column), message: error.message, remedy })
  }
}

function parsePiece(
  { text, column, value: parsed }: Piece,
  line: number,
  records: string | undefined,
): ReadonlyArray<Document> {
  try {
    const value = parsed ?? parseJson(text)
    const documents = records === undefined ? [value] : valueAt(value, parsePointer(records))
    if (!isArray(documents) || !documents.every(isObject)) {
      throw new JsonSyntaxError(`the object has no array of objects at ${records}`, line, column)
    }
    // Shorter text can be neither too large nor too deep.
    if (text.length > 2 * MAX_DOCUMENT_DEPTH) for (const document of documents) measureDocument(document)
    return documents
  } catch (error) {
    if (!(error instanceof DocumentError)) throw error
    const [where = "", position = 0] = / in JSON at position (\d+).*/.exec(error.message) ?? []
    const before = text.slice(0, Number(position))
    const lastEnd = Math.max(before.lastIndexOf("\n"), before.lastIndexOf("\r"))
    const at = lastEnd < 0 ? column + before.length : before.length - lastEnd
    throw new JsonSyntaxError(`the object ${error.message.replace(where, "")}`, line + countLineEnds(before), at)
  }
}
