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
import { JsonSyntaxError, MAX_OBJECT_CHARACTERS, type Piece, Splitter } from "./splitter.js"

/** The objects of a JSON or JSON-lines file, their numbers exact. */
export async function* jsonDocuments(
  text: Text,
  reading: Reading,
  onRead?: (share: number) => void,
): AsyncIterable<Batch<Document>> {
  const { records, mayGrow, onUnfinished, keepsBadRows } = reading
  const splitter = new Splitter()
  try {
    if (keepsBadRows && records === undefined && hasObjectPerLine(text)) return yield* eachLine(text, reading, onRead)
    for await (const chunk of text.read(onRead)) yield parsePieces(splitter.push(chunk), records)
    const line = mayGrow && records === undefined ? splitter.unfinishedLine : undefined
    if (line === undefined) splitter.end()
    else onUnfinished?.(line)
  } catch (error) {
    throw placed(text, error)
  }
}

function placed({ name }: Text, error: unknown): Blocked {
  if (!(error instanceof JsonSyntaxError)) throw error
  const remedy = "Correct the file. It should hold objects, one after another or in an array."
  return new Blocked({ place: placeIn(name, error.line, error.column), message: error.message, remedy })
}

/** Most of the first lines are whole objects, which is not so in indented JSON or in an array. */
function hasObjectPerLine({ sample }: Text): boolean {
  const lines = sample.split("\n", 20).filter((line) => line.trim() !== "")
  const objects = lines.filter((line) => line.startsWith("{") && line.trimEnd().endsWith("}"))
  return !/^\s*\[/.test(sample) && objects.length * 2 >= lines.length
}

/** Reads JSON lines one at a time, so that a broken line costs only itself. */
async function* eachLine(
  text: Text,
  { mayGrow, onUnfinished }: Reading,
  onRead?: (share: number) => void,
): AsyncIterable<Batch<Document>> {
  let [rest, line] = ["", 0]
  const parse = (texts: ReadonlyArray<string>, isLast: boolean): Batch<Document> => {
    const batch: Batch<Document> = { rows: [], lines: [] }
    for (const one of texts) {
      const splitter = new Splitter(++line)
      try {
        const { rows } = parsePieces(splitter.push(isLast ? one : `${one}\n`), undefined)
        if (isLast && mayGrow && splitter.unfinishedLine !== undefined) {
          onUnfinished?.(line)
          break
        }
        splitter.end()
        for (const row of rows) batch.rows.push(row)
      } catch (error) {
        batch.faults = (batch.faults ?? new Map()).set(batch.rows.length, { error: placed(text, error), text: one })
        batch.rows.push({})
      }
      while (batch.lines.length < batch.rows.length) batch.lines.push(line)
    }
    return batch
  }
  for await (const chunk of text.read(onRead)) {
    const texts = chunk.split("\n")
    texts[0] = rest + texts[0]
    rest = texts.pop() as string
    if (rest.length > MAX_OBJECT_CHARACTERS) throw new JsonSyntaxError("the line is longer than 64 MiB", line + 1)
    yield parse(texts, false)
  }
  yield parse([rest], true)
}

function parsePieces(pieces: Batch<Piece>, records: string | undefined): Batch<Document> {
  const batch: Batch<Document> = { rows: [], lines: [] }
  pieces.rows.forEach((piece, at) => {
    const line = pieces.lines[at] as number
    for (const document of parsePiece(piece, line, records)) {
      batch.rows.push(document)
      batch.lines.push(line)
    }
  })
  return batch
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
