import type { Json } from "@tailrace/documents"
import { Blocked } from "@tailrace/pipeline"
import type { Text } from "../bytes/text.js"
import type { Reading } from "../options.js"
import { type Batch, convertOrKeep, placeIn, type Table, type Values } from "../table.js"
import { checkGivenTypes, decideColumn, type TypedColumn } from "../types/decide.js"
import type { Profile } from "../types/profile.js"
import type { Subject } from "../types/spelling.js"
import { NULLS } from "../types/words.js"
import { isEmpty, type Row } from "./cells.js"
import { describeDelimiter, LineSkipper, type Sample, sampleOf } from "./dialect.js"
import { findHeader, type Header, uniqueNames } from "./header.js"
import { Survey } from "./survey.js"
import { type Cell, CsvSyntaxError, Tokenizer } from "./tokenizer.js"

type PlacedColumn = TypedColumn & { readonly index: number }

/** Reads delimited text through once, to check its shape and to learn its columns' types. */
export async function scanCsv(text: Text, reading: Reading): Promise<Table> {
  const sample = sampleOf(text, reading)
  const header = findHeader(text.name, sample, reading)
  const names = uniqueNames(header.names)
  let hasLastLineEnd = true
  async function* chunksOf(onRead?: (share: number) => void): AsyncIterable<string> {
    for await (const chunk of text.read(onRead)) {
      if (chunk !== "") hasLastLineEnd = "\r\n\x1a".includes(chunk.slice(-1))
      yield chunk
    }
  }
  const rowsOf = (onRead?: (share: number) => void): AsyncIterable<Batch<Array<Cell>>> =>
    dataRows(chunksOf(onRead), text.name, sample, header, reading)

  const survey = new Survey(text.name, sample, header, names, reading)
  for await (const batch of rowsOf(reading.onScan)) survey.add(batch)
  survey.end()
  const { profiles, isUsed, short, repeats, folded, rowCount, footerLine } = survey
  const outline = {
    // A column with neither a name nor a value is only a delimiter too many.
    names: names.filter((_, index) => isUsed[index]),
    rowCount,
    isHeaderless: header.line === 0 || (reading.columns !== undefined && sample.width === 1 && names.length > 1),
    isSingleCells: survey.longest <= 1,
    isCutOff: survey.endsShort && !hasLastLineEnd,
    errorAtEnd: survey.errorAtEnd,
  }
  reading.checkOutline?.(outline)
  checkGivenTypes(text.name, names, reading)

  const { delimiter, quote } = sample.dialect
  const signs = profiles.map((profile) => profile.decimalCommas)
  const decimalCommas = delimiter === ";" || signs.includes("likely") ? "likely" : signs.find(Boolean)
  const columns = names.flatMap((name, index): Array<PlacedColumn> => {
    const subject: Subject = { file: text.name, name, profile: profiles[index] as Profile, reading, decimalCommas }
    return isUsed[index] ? [{ index, ...decideColumn(subject, delimiter) }] : []
  })
  // Where every column is text, a row that equals the header may be data.
  const skipsRepeats = repeats.count > 0 && columns.some(({ type }) => type !== "text")
  const { spell } = reading
  return {
    name: text.name,
    dialect: `CSV, ${text.encoding.name}, ${describeDelimiter(sample.dialect)}`,
    columns,
    rowCount: rowCount - (skipsRepeats ? repeats.count : 0),
    warnings: [
      text.encoding.warning,
      ...header.warnings,
      survey.footerWarning,
      short.warn("rows with too few cells are filled with nulls"),
      skipsRepeats && repeats.warn("repeats of the header are left out"),
      folded.count > 0 &&
        `${folded.warn("a quoted cell may be several rows")}; if so give ${spell("quote", "none")}, or else ${spell("quote", quote)}`,
      reading.escape === undefined &&
        looksLikeDump(sample) &&
        `its backslashes are kept as written; if it is a database's text dump, give ${spell("escape", "\\")} and ${spell("quote", "none")}`,
      ...columns.flatMap(({ warnings }) => warnings),
    ].filter((warning) => typeof warning === "string"),
    async *batches() {
      for await (const batch of rowsOf()) {
        const data = keep(batch, (row, line) => line < footerLine && !(skipsRepeats && survey.isHeader(row)))
        yield convertRows(data, columns, survey, sample, reading)
      }
    },
  }
}

/** It spells null as `\N`, and has other sequences of the same kind. */
const looksLikeDump = ({ rows }: Sample): boolean =>
  rows.some((row) => row.includes("\\N")) && rows.some((row) => row.some((cell) => /\\[\\ntr]/.test(cell ?? "")))

function convertRows(
  { rows, lines }: Batch<Row>,
  columns: ReadonlyArray<PlacedColumn>,
  survey: Survey,
  { quotesAll, dialect }: Sample,
  { keepsBadRows }: Reading,
): Batch<Values> {
  const batch: Batch<Values> = { rows: [], lines }
  for (const [at, row] of rows.entries()) {
    const line = lines[at] as number
    const error = keepsBadRows ? survey.tooWide(row, line) : undefined
    if (error !== undefined) {
      batch.faults = (batch.faults ?? new Map()).set(at, { error, text: row.join(dialect.delimiter) })
      batch.rows.push([])
      continue
    }
    const converted = ({ index, convert }: PlacedColumn): Json => {
      const cell = row[index]
      if (cell === null || cell === undefined || (quotesAll && cell === "")) return null
      return keepsBadRows ? convertOrKeep(batch, at, cell, convert) : convert(cell, line)
    }
    batch.rows.push(columns.map(converted))
  }
  return batch
}

function keep<Row>(batch: Batch<Row>, isKept: (row: Row, line: number) => boolean): Batch<Row> {
  const kept = batch.rows.map((row, at) => isKept(row, batch.lines[at] as number))
  if (!kept.includes(false)) return batch
  return { rows: batch.rows.filter((_, at) => kept[at]), lines: batch.lines.filter((_, at) => kept[at]) }
}

/** The rows below the header that hold something. */
async function* dataRows(
  chunks: AsyncIterable<string>,
  file: string,
  { dialect, skipped, quotesAll }: Sample,
  header: Header,
  { nulls, spell }: Reading,
): AsyncIterable<Batch<Array<Cell>>> {
  const skipper = new LineSkipper(skipped)
  const tokenizer = new Tokenizer(dialect, nulls ?? NULLS, skipped + 1)
  const isData = (row: ReadonlyArray<Cell>, line: number): boolean => line > header.line && !row.every(isEmpty)
  const parse = (chunk: string, isLast: boolean): Batch<Array<Cell>> => {
    const batch = keep(tokenizer.push(skipper.push(chunk), isLast), isData)
    if (!quotesAll || nulls === undefined) return batch
    return { ...batch, rows: batch.rows.map((row) => row.map((cell) => (nulls.includes(cell ?? "") ? null : cell))) }
  }
  try {
    for await (const chunk of chunks) yield parse(chunk, false)
    yield parse("", true)
  } catch (error) {
    if (!(error instanceof CsvSyntaxError)) throw error
    throw new Blocked({
      place: placeIn(file, error.line, header.names[error.cell] || error.cell + 1),
      message: error.message,
      remedy: `Double each quote that is inside a cell, or give ${spell("escape", "\\")} or ${spell("quote", "none")}.`,
    })
  }
}
