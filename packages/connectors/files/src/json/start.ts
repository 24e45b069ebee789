import { type Document, formatPointer, isArray, isObject } from "@tailrace/documents"
import { Blocked } from "@tailrace/pipeline"
import type { Text } from "../bytes/text.js"
import { failedExport } from "../failed-export.js"
import type { Reading } from "../options.js"
import { jsonDocuments } from "./documents.js"
import { errorAtEnd } from "./end.js"

const FIRST_OBJECTS = 100

/** Shows a JSON file's first objects and its end to `checkOutline`, and gives the warnings about the file as a whole. */
export async function inspectStart(text: Text, reading: Reading): Promise<Array<string>> {
  const objects: Array<Document> = []
  try {
    for await (const { rows, faults } of jsonDocuments(text, { ...reading, onUnfinished: undefined })) {
      objects.push(...rows.slice(0, FIRST_OBJECTS).filter((_, at) => faults?.get(at) === undefined))
      if (objects.length > 1) break
    }
  } catch (error) {
    // Text that is no JSON from its start, or an answer without the records, is what a server sends when it fails.
    const isAtStart = objects.length === 0 && (reading.records !== undefined || !/^\s*[[{]/.test(text.sample))
    if (!isAtStart || !(error instanceof Blocked)) throw error
    throw failedExport(error.place ?? text.name, error.message, error.remedy)
  }
  const namesOf = (some: ReadonlyArray<Document>): Array<string> => [...new Set(some.flatMap(Object.keys))]
  const names = namesOf(objects)
  reading.checkOutline?.({
    names,
    rowCount: objects.length,
    isHeaderless: false,
    isSingleCells: false,
    isCutOff: false,
    errorAtEnd: objects.length > 1 ? await errorAtEnd(text, namesOf(objects.slice(0, -1))) : undefined,
  })
  return [text.encoding.warning, reading.records === undefined && wrapperWarning(objects, text, reading)].filter(
    (warning) => typeof warning === "string",
  )
}

/** An API's answer or GeoJSON is one object around its rows. */
function wrapperWarning(
  [only, second]: ReadonlyArray<Document>,
  { name }: Text,
  { spell }: Reading,
): string | undefined {
  if (only === undefined || second !== undefined || /\.(?:ndjson|jsonl)(?:\.gz)?$/i.test(name)) return undefined
  const [holder] =
    Object.entries(only).find(([, value]) => isArray(value) && value.length > 1 && value.every(isObject)) ?? []
  return (
    holder && `it is read as one row; if ${holder} holds the rows, give ${spell("records", formatPointer([holder]))}`
  )
}
