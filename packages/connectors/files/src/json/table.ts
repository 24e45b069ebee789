import { excerpt, getOwn, isNumeric, type Json, stringifyJson } from "@tailrace/documents"
import { Blocked } from "@tailrace/pipeline"
import type { Text } from "../bytes/text.js"
import type { ColumnType, Reading } from "../options.js"
import { placeIn, type Table } from "../table.js"
import { converterFor } from "../types/convert.js"
import { readMoment } from "../types/dates.js"
import { checkGivenTypes, givenType } from "../types/decide.js"
import { jsonDocuments } from "./documents.js"

/** No database takes more, and objects whose names are data would otherwise fill memory. */
const MAX_COLUMNS = 2000

/** JSON has types of its own, so a string is taken for more than text only if it is an ISO 8601 date or timestamp. */
function typeOfValue(value: Exclude<Json, null>): ColumnType {
  if (typeof value === "boolean") return "boolean"
  if (typeof value === "bigint") return BigInt.asIntN(64, value) === value ? "integer" : "decimal"
  if (isNumeric(value)) return Number.isSafeInteger(value) ? "integer" : "decimal"
  if (typeof value !== "string") return "json"
  const moment = /^\d{4}-\d\d-\d\d(?:T|$)/.test(value) ? readMoment(value, "ymd") : undefined
  if (moment === undefined) return "text"
  return moment.time === undefined ? "date" : moment.offset === undefined ? "timestamp" : "timestamptz"
}

const NUMBERS: ReadonlyArray<ColumnType> = ["integer", "decimal"]
const STRINGS: ReadonlyArray<ColumnType> = ["text", "date", "timestamp", "timestamptz"]

function widen(known: ColumnType | undefined, found: ColumnType): ColumnType {
  if (known === undefined || known === found) return found
  if (NUMBERS.includes(known) && NUMBERS.includes(found)) return "decimal"
  return STRINGS.includes(known) && STRINGS.includes(found) ? "text" : "json"
}

/** Reads JSON through once. Each top-level property becomes a column. */
export async function scanJson(text: Text, reading: Reading): Promise<Table> {
  const types = new Map<string, ColumnType | undefined>()
  let rowCount = 0
  for await (const { rows, lines } of jsonDocuments(text, reading, reading.onScan)) {
    rowCount += rows.length
    rows.forEach((document, at) => {
      for (const [name, value] of Object.entries(document)) {
        types.set(name, value === null ? types.get(name) : widen(types.get(name), typeOfValue(value)))
      }
      if (types.size <= MAX_COLUMNS) return
      const place = placeIn(text.name, lines[at] as number)
      const remedy = "Move properties whose names vary into a nested object."
      throw new Blocked({ place, message: `the objects have more than ${MAX_COLUMNS} different properties`, remedy })
    })
  }
  checkGivenTypes(text.name, [...types.keys()], reading)
  const columns = [...types].map(([name, inferred]) => {
    const type = givenType(reading, name) ?? reading.expected?.(name)?.type ?? inferred ?? "text"
    return { name, type, convert: converter(text.name, name, type, reading) }
  })
  return {
    name: text.name,
    dialect: `JSON, ${text.encoding.name}`,
    columns,
    rowCount,
    warnings: text.encoding.warning === undefined ? [] : [text.encoding.warning],
    async *batches() {
      for await (const { rows, lines } of jsonDocuments(text, reading)) {
        yield {
          rows: rows.map((row, at) =>
            columns.map(({ name, convert }) => convert(getOwn(row, name) ?? null, lines[at] as number)),
          ),
          lines,
        }
      }
    },
  }
}

function converter(
  file: string,
  name: string,
  type: ColumnType,
  reading: Reading,
): (value: Json, line: number) => Json {
  const { decimal = "point", dateOrder = "ymd", defaultOffset } = reading
  const read = converterFor(type, { mark: decimal, order: dateOrder, defaultOffset })
  const readNumber = converterFor(type, { mark: "point", order: dateOrder, defaultOffset })
  const isGiven = givenType(reading, name) !== undefined
  return (value, line) => {
    if (value === null || type === "json") return value
    if (type === "text") return typeof value === "string" ? value : stringifyJson(value)
    const converted = typeof value === "string" ? read(value) : readNumber(stringifyJson(value))
    // Unasked, a string becomes a number only if it is spelled as one.
    const isRespelled =
      !isGiven && NUMBERS.includes(type) && typeof value === "string" && converted?.toString() !== value
    if (converted !== undefined && !isRespelled) return converted
    const remedy = `Correct the file. ${reading.expected?.(name)?.remedy ?? ""}`.trim()
    throw new Blocked({
      place: placeIn(file, line, name),
      message: `${excerpt(value, 60)} is not of the type ${type}`,
      remedy,
    })
  }
}
