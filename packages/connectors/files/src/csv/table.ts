import type { Json } from "@tailrace/documents"
import { Blocked } from "@tailrace/pipeline"
import type { Text } from "../bytes/text.js"
import type { Reading } from "../options.js"
import { type Batch, placeIn, type Table } from "../table.js"
import { checkGivenTypes, decideColumn } from "../types/decide.js"
import type { Profile } from "../types/profile.js"
import { NULLS } from "../types/words.js"
import { describeDelimiter, isEmpty, LineSkipper, type Sample, sampleOf } from "./dialect.js"
import { findHeader, type Header, uniqueNames } from "./header.js"
import { Survey } from "./survey.js"
import { type Cell, CsvSyntaxError, Tokenizer } from "./tokenizer.js"

/** Reads delimited text through once, to check its shape and to learn its columns' types. */
export async function scanCsv(text: Text, reading: Reading): Promise<Table> {
  const sample = sampleOf(text, reading)
  const header = findHeader(text.name, sample, reading)
  const names = uniqueNames(header.names)
  checkGivenTypes(text.name, names, reading)
  const rowsOf = (onRead?: (share: number) => void): AsyncIterable<Batch<Array<Cell>>> =>
    dataRows(text, sample, header, reading, onRead)

  const survey = new Survey(text.name, header.names, reading)
  for await (const batch of rowsOf(reading.onScan)) survey.add(batch)
  survey.end()
  const { profiles, isUsed, short, repeats, rowCount, footerLine } = survey

  const evidence = { file: text.name, profiles, isContinental: sample.dialect.delimiter === ";" }
  // A column with neither a name nor a value is only a delimiter too many.
  const columns = names.flatMap((name, index) =>
    isUsed[index] ? [{ index, ...decideColumn(name, profiles[index] as Profile, evidence, reading) }] : [],
  )
  // Where every column is text, a row that equals the header may be data.
  const skipsRepeats = repeats.count > 0 && columns.some(({ type }) => type !== "text")
  const { quotesAll } = sample
  const convert = (row: ReadonlyArray<Cell>, line: number): Array<Json> =>
    columns.map((column) => {
      const cell = row[column.index]
      return cell === null || cell === undefined || (quotesAll && cell === "") ? null : column.convert(cell, line)
    })
  const override = reading.spell("skipLines", "0")
  return {
    name: text.name,
    dialect: `CSV, ${text.encoding.name}, ${describeDelimiter(sample.dialect)}`,
    columns,
    rowCount: rowCount - (skipsRepeats ? repeats.count : 0),
    warnings: [
      text.encoding.warning,
      header.titles > 0 &&
        `line ${header.line} is taken for the header; if what is above is no title, give ${override}`,
      header.secondLine !== undefined &&
        `line ${header.secondLine} makes columns text; if it is no data, give ${reading.spell("skipLines", String(header.secondLine))} and ${reading.spell("columns", "a,b,…")}`,
      survey.footerWarning,
      short.warn("rows with too few cells are filled with nulls"),
      skipsRepeats && repeats.warn("repeats of the header are left out"),
      ...columns.map(({ warning }) => warning),
    ].filter((warning) => typeof warning === "string"),
    async *batches() {
      for await (const batch of rowsOf()) {
        const { rows, lines } = keep(batch, (row, line) => line < footerLine && !(skipsRepeats && survey.isHeader(row)))
        yield { rows: rows.map((row, at) => convert(row, lines[at] as number)), lines }
      }
    },
  }
}

function keep<Row>(batch: Batch<Row>, isKept: (row: Row, line: number) => boolean): Batch<Row> {
  const kept = batch.rows.map((row, at) => isKept(row, batch.lines[at] as number))
  if (!kept.includes(false)) return batch
  return { rows: batch.rows.filter((_, at) => kept[at]), lines: batch.lines.filter((_, at) => kept[at]) }
}

/** The rows below the header that hold something. */
async function* dataRows(
  text: Text,
  { dialect, skipped, quotesAll }: Sample,
  header: Header,
  { nulls, spell }: Reading,
  onRead?: (share: number) => void,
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
    for await (const chunk of text.read(onRead)) yield parse(chunk, false)
    yield parse("", true)
  } catch (error) {
    if (!(error instanceof CsvSyntaxError)) throw error
    throw new Blocked({
      place: placeIn(text.name, error.line, header.names[error.cell] || error.cell + 1),
      message: error.message,
      remedy: `Double each quote that is inside a cell, or give ${spell("escape", "\\")} or ${spell("quote", "none")}.`,
    })
  }
}
