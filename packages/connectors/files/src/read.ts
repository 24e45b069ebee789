import { type Document, type MutableObject, setOwn } from "@tailrace/documents"
import type { Input } from "./bytes/input.js"
import { openText, type Text } from "./bytes/text.js"
import { scanCsv } from "./csv/table.js"
import { MARKUP } from "./error-text.js"
import { failedExport } from "./failed-export.js"
import { jsonDocuments } from "./json/documents.js"
import { inspectStart } from "./json/start.js"
import { scanJson, scanTypedDocuments } from "./json/table.js"
import type { Reading } from "./options.js"
import type { Batch, Column, Table, Values } from "./table.js"

/** Goes by the content before the name, since a URL may have no extension and a file the wrong one. */
export function formatOf({ name, sample }: Text, { format, spell }: Reading): "csv" | "json" {
  if (format !== "csv" && MARKUP.test(sample)) {
    const remedy = `Give a link to the data itself, which needs no signing in. If it is CSV after all, give ${spell("format", "csv")}.`
    throw failedExport(name, "it is a web page or XML, not CSV or JSON", remedy)
  }
  if (format !== undefined) return format
  return /^\s*(?:\{\s*["}]|\[\s*[{\]])/.test(sample) || /\.(?:nd)?jsonl?(?:\.gz)?$/i.test(name) ? "json" : "csv"
}

/** Reads an input through once, and gives it as typed columns. It throws a `Failure`. */
export async function openTable(input: Input, reading: Reading): Promise<Table> {
  const text = await openText(input, reading)
  if (formatOf(text, reading) === "csv") return scanCsv(text, reading)
  const warnings = await inspectStart(text, reading)
  const table = await scanJson(text, reading)
  return { ...table, warnings: [...warnings, ...table.warnings] }
}

export interface Documents {
  /** Of JSON, only the properties that are given a type. The others pass as they are. */
  readonly columns?: ReadonlyArray<Column>
  /** Left out for JSON. */
  readonly dialect?: string
  readonly rowCount?: number
  readonly warnings: ReadonlyArray<string>
  batches(): AsyncIterable<Batch<Document>>
}

/** Gives an input as documents. It throws a `Failure`. */
export async function openDocuments(input: Input, reading: Reading): Promise<Documents> {
  const text = await openText(input, reading)
  if (formatOf(text, reading) === "json") {
    const warnings = await inspectStart(text, reading)
    if (reading.types === undefined) return { warnings, batches: () => jsonDocuments(text, reading) }
    const typed = await scanTypedDocuments(text, reading)
    return { ...typed, warnings: [...warnings, ...typed.warnings] }
  }
  const table = await scanCsv(text, reading)
  const toDocument = (row: Values): Document => {
    const document: MutableObject = {}
    for (const [index, { name }] of table.columns.entries()) setOwn(document, name, row[index] ?? null)
    return document
  }
  return {
    ...table,
    async *batches() {
      for await (const batch of table.batches()) yield { ...batch, rows: batch.rows.map(toDocument) }
    },
  }
}
