import {
  type Document,
  excerpt,
  getOwn,
  isNumeric,
  type Json,
  type MutableObject,
  setOwn,
  stringifyJson,
} from "@tailrace/documents"
import { Blocked } from "@tailrace/pipeline"
import type { Text } from "../bytes/text.js"
import type { ColumnType, Reading } from "../options.js"
import { type Batch, type Column, convertOrKeep, placeIn, type Table } from "../table.js"
import { converterFor, type Spelling } from "../types/convert.js"
import { readMoment } from "../types/dates.js"
import { checkGivenTypes, givenType, knownType } from "../types/decide.js"
import { familyOfType, Profile } from "../types/profile.js"
import { type Subject, spellingOf, spellingWarnings, spellType } from "../types/spelling.js"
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

/** What the first pass learns of a property. */
interface Property {
  readonly known: ColumnType | undefined
  /** Of its strings, if they are to be read as numbers or dates. */
  readonly profile: Profile
  inferred: ColumnType | undefined
  /** How many objects have it. */
  count: number
  isInt32: boolean
}

interface JsonColumn extends Column {
  convert(value: Json, line: number): Json
}

interface Scan {
  readonly columns: ReadonlyArray<JsonColumn>
  readonly rowCount: number
  readonly warnings: ReadonlyArray<string>
}

async function scan(text: Text, reading: Reading): Promise<Scan> {
  const properties = new Map<string, Property>()
  const add = (name: string, line: number): Property => {
    if (properties.size === MAX_COLUMNS) {
      const message = `the objects have more than ${MAX_COLUMNS} different properties`
      const remedy = "Move properties whose names vary into a nested object."
      throw new Blocked({ place: placeIn(text.name, line), message, remedy })
    }
    const known = knownType(reading, name)
    const property = { known, profile: new Profile(reading, known), inferred: undefined, count: 0, isInt32: true }
    properties.set(name, property)
    return property
  }
  let rowCount = 0
  for await (const { rows, lines } of jsonDocuments(text, reading, reading.onScan)) {
    rowCount += rows.length
    rows.forEach((document, at) => {
      const line = lines[at] as number
      for (const [name, value] of Object.entries(document)) {
        const property = properties.get(name) ?? add(name, line)
        property.count++
        if (value === null) continue
        property.inferred = widen(property.inferred, typeOfValue(value))
        property.isInt32 &&= typeof value === "number" && Math.abs(value) < 2 ** 31
        if (typeof value === "string" && familyOfType(property.known)) property.profile.observe(value, line)
      }
    })
  }
  checkGivenTypes(text.name, [...properties.keys()], reading)
  const warnings: Array<string> = []
  const columns = [...properties].map(([name, { known, inferred, profile, count, isInt32 }]): JsonColumn => {
    const type = known ?? inferred ?? "text"
    const subject = { file: text.name, name, profile, reading, decimalCommas: undefined }
    const spelling = spellingOf(subject, type)
    warnings.push(...spellingWarnings(subject, type, spelling))
    return { name, type, isInt32, isSparse: count < rowCount, convert: converter(subject, type, spelling) }
  })
  return { columns, rowCount, warnings }
}

/** Reads JSON through once. Each top-level property becomes a column. */
export async function scanJson(text: Text, reading: Reading): Promise<Table> {
  const found = await scan(text, reading)
  return {
    ...found,
    name: text.name,
    dialect: `JSON, ${text.encoding.name}`,
    async *batches() {
      for await (const { rows, lines } of jsonDocuments(text, reading)) {
        const valuesOf = (row: Document, at: number): Array<Json | undefined> =>
          found.columns.map(({ name, convert }) => {
            const value = getOwn(row, name)
            return value === undefined ? undefined : convert(value, lines[at] as number)
          })
        yield { rows: rows.map(valuesOf), lines }
      }
    },
  }
}

/** Reads JSON through once, and converts only the properties that the option `types` names. */
export async function scanTypedDocuments(
  text: Text,
  reading: Reading,
): Promise<Scan & { batches(): AsyncIterable<Batch<Document>> }> {
  const found = await scan(text, { ...reading, expected: undefined })
  const columns = found.columns.filter(({ name }) => givenType(reading, name) !== undefined)
  return {
    ...found,
    columns,
    async *batches() {
      for await (const batch of jsonDocuments(text, reading)) {
        for (const [at, row] of batch.rows.entries()) {
          for (const { name, convert } of columns) {
            const value = getOwn(row, name)
            if (value === undefined) continue
            const converted = reading.keepsBadRows
              ? convertOrKeep(batch, at, value, convert)
              : convert(value, batch.lines[at] as number)
            setOwn(row as MutableObject, name, converted)
          }
        }
        yield batch
      }
    },
  }
}

function converter(subject: Subject, type: ColumnType, spelling: Spelling): JsonColumn["convert"] {
  const { file, name, reading } = subject
  const read = converterFor(type, spelling)
  const readNumber = converterFor(type, { ...spelling, mark: "point" })
  const isGiven = givenType(reading, name) !== undefined
  return (value, line) => {
    if (value === null || type === "json") return value
    if (type === "text") return typeof value === "string" ? value : stringifyJson(value)
    if (typeof value === "string" && reading.nulls?.includes(value)) return null
    const converted = typeof value === "string" ? read(value) : readNumber(stringifyJson(value))
    // Unasked, a string becomes a number only if it is spelled as one, but for a whole number's point.
    const isRespelled =
      !isGiven &&
      NUMBERS.includes(type) &&
      typeof value === "string" &&
      ![value, value.replace(/\.0$/, "")].includes(String(converted))
    if (converted !== undefined && !isRespelled) return converted
    const choice = converted === undefined ? "" : `, or give ${spellType(subject, type)} to take it as a number`
    throw new Blocked({
      place: placeIn(file, line, name),
      message: `${excerpt(value, 60)} is not of the type ${type}`,
      remedy: `Correct the file${choice}. ${reading.expected?.(name)?.remedy ?? ""}`.trim(),
    })
  }
}
