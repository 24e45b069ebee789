import { type Document, type Json, type MutableObject, setOwn } from "@tailrace/documents"
import { Blocked } from "@tailrace/pipeline"
import type { Input } from "./bytes/input.js"
import { openText, type Text } from "./bytes/text.js"
import { scanCsv } from "./csv/table.js"
import { jsonDocuments } from "./json/documents.js"
import { scanJson } from "./json/table.js"
import type { Reading } from "./options.js"
import type { Batch, Column, Table } from "./table.js"

/** Goes by the content before the name, since a URL may have no extension and a file the wrong one. */
export function formatOf({ name, sample }: Text, { format, spell }: Reading): "csv" | "json" {
  if (format !== undefined) return format
  if (/^\s*<(?:!doctype|html|\?xml)/i.test(sample)) {
    const remedy = `Give a link to the data itself, which needs no signing in. If it is CSV after all, give ${spell("format", "csv")}.`
    throw new Blocked({ place: name, message: "it is a web page or XML, not CSV or JSON", remedy })
  }
  return /^\s*(?:\{\s*["}]|\[\s*[{\]])/.test(sample) || /\.(?:nd)?jsonl?(?:\.gz)?$/i.test(name) ? "json" : "csv"
}

/** Reads an input through once, and gives it as typed columns. It throws a `Failure`. */
export async function openTable(input: Input, reading: Reading): Promise<Table> {
  const text = await openText(input, reading)
  return formatOf(text, reading) === "csv" ? scanCsv(text, reading) : scanJson(text, reading)
}

export interface Documents {
  /** Left out for JSON, whose objects pass as they are. */
  readonly columns?: ReadonlyArray<Column>
  readonly dialect?: string
  readonly rowCount?: number
  readonly warnings: ReadonlyArray<string>
  batches(): AsyncIterable<Batch<Document>>
}

/** Gives an input as documents. It throws a `Failure`. */
export async function openDocuments(input: Input, reading: Reading): Promise<Documents> {
  const text = await openText(input, reading)
  const isCsv = formatOf(text, reading) === "csv"
  if (!isCsv && reading.types === undefined) {
    const { warning } = text.encoding
    return { warnings: warning === undefined ? [] : [warning], batches: () => jsonDocuments(text, reading) }
  }
  const table = await (isCsv ? scanCsv(text, reading) : scanJson(text, { ...reading, expected: undefined }))
  const toDocument = (row: ReadonlyArray<Json>): Document => {
    const document: MutableObject = {}
    for (const [index, { name }] of table.columns.entries()) setOwn(document, name, row[index] ?? null)
    return document
  }
  return {
    ...table,
    async *batches() {
      for await (const { rows, lines } of table.batches()) yield { rows: rows.map(toDocument), lines }
    },
  }
}
