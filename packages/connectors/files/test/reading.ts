import type { Input } from "../src/bytes/input.js"
import type { Reading } from "../src/options.js"
import { openDocuments, openTable } from "../src/read.js"

/** An input that arrives in chunks of the given size. */
export function inputOf(content: string | Buffer, chunkSize = 65536, name = "in.csv"): Input {
  const bytes = Buffer.from(content)
  return {
    name,
    size: bytes.length,
    async *read(start = 0, end = bytes.length) {
      for (let at = start; at < end; at += chunkSize) yield bytes.subarray(at, Math.min(end, at + chunkSize))
    },
  }
}

const spell = (option: string, value: unknown) =>
  `${option}=${typeof value === "object" ? JSON.stringify(value) : value}`

export async function rowsOf(content: string | Buffer, options: Partial<Reading> = {}, chunkSize?: number) {
  const documents = await openDocuments(inputOf(content, chunkSize), { ...options, spell })
  const rows = []
  for await (const batch of documents.batches()) rows.push(...batch.rows)
  return rows
}

export const tableOf = (content: string | Buffer, options: Partial<Reading> = {}) =>
  openTable(inputOf(content), { ...options, spell })

/** The type and values of a column with these cells. */
export async function columnOf(cells: Array<string>, options: Partial<Reading> = {}, delimiter = "\t") {
  const content = [`k${delimiter}v`, ...cells.map((cell) => `x${delimiter}${cell}`)].join("\n")
  const [table, rows] = [await tableOf(content, options), await rowsOf(content, options)]
  return [table.columns[1]?.type, ...rows.map((row) => row.v)]
}
