import { Decimal } from "@tailrace/documents"

/** The parts of the API's cell that are asked for. */
export interface CellData {
  readonly effectiveValue?: {
    readonly numberValue?: number
    readonly stringValue?: string
    readonly boolValue?: boolean
    readonly errorValue?: { readonly type?: string }
  }
  readonly formattedValue?: string
  readonly effectiveFormat?: { readonly numberFormat?: { readonly type?: string } }
}

export const isLoading = ({ effectiveValue }: CellData): boolean => effectiveValue?.errorValue?.type === "LOADING"

const isError = ({ effectiveValue }: CellData): boolean => effectiveValue?.errorValue !== undefined

const hasContent = ({ effectiveValue }: CellData): boolean => effectiveValue !== undefined

/**
 * The number of a row that stands for a whole missing table. A formula that should fill one, such as IMPORTRANGE, leaves
 * an error at the table's left edge. Errors further right are formulas that were copied down past the last row.
 */
export function failedImport(rows: ReadonlyArray<ReadonlyArray<CellData>>): number | undefined {
  const used = rows.filter((row) => row.some(hasContent))
  const leftEdge = used.reduce((least, row) => Math.min(least, row.findIndex(hasContent)), Number.POSITIVE_INFINITY)
  const isAllErrors = (row: ReadonlyArray<CellData>): boolean => row.every((cell) => isError(cell) || !hasContent(cell))
  const hasNoData = used.filter((row) => !isAllErrors(row)).length <= 1
  const isLastRef = (row: ReadonlyArray<CellData>): boolean =>
    row === used.at(-1) && row.some(({ effectiveValue }) => effectiveValue?.errorValue?.type === "REF")
  const failed = used.find((row) => isAllErrors(row) && (hasNoData || isError(row[leftEdge] ?? {}) || isLastRef(row)))
  return failed && rows.indexOf(failed) + 1
}

/** Says where the first cell with an error is, if there is one. */
export function errorWarning(rows: ReadonlyArray<ReadonlyArray<CellData>>): string | undefined {
  const at = rows.findIndex((row) => row.some(isError))
  if (at < 0) return undefined
  return `cells with an error are read as empty, first in row ${at + 1}, column ${(rows[at]?.findIndex(isError) ?? 0) + 1}`
}

const DAY_MILLIS = 86_400_000
/** Dates are counted in days from 30 December 1899. */
const EPOCH = Date.UTC(1899, 11, 30)

/** A cell's value in the standard spelling, whatever the spreadsheet's locale. An error, such as #REF!, is empty. */
function cellText({ effectiveValue = {}, formattedValue = "", effectiveFormat }: CellData, point: string): string {
  const { numberValue, stringValue, boolValue } = effectiveValue
  if (numberValue === undefined) return stringValue ?? String(boolValue ?? "")
  const type = effectiveFormat?.numberFormat?.type
  const moment = new Date(EPOCH + Math.round(numberValue * DAY_MILLIS))
  const iso = /^\d{4}-[\d-]+T[\d:]+(?:\.(?!000)\d+)?/.exec(moment.toJSON() ?? "")?.[0]
  if (iso !== undefined && type === "DATE" && Number.isInteger(numberValue)) return iso.slice(0, 10)
  if (iso !== undefined && (type === "DATE" || type === "DATE_TIME")) return iso
  if (type === "TIME") return iso !== undefined && numberValue >= 0 && numberValue < 1 ? iso.slice(11) : formattedValue
  // A format that pads with zeros is how a spreadsheet holds a code.
  return /^0\d+$/.test(formattedValue) && Number.isInteger(numberValue)
    ? formattedValue
    : Decimal.from(numberValue).toString().replace(".", point)
}

const quoted = (text: string): string => (/[",\r\n]|^null$/i.test(text) ? `"${text.replaceAll('"', '""')}"` : text)

/** Writes a sheet as CSV, so that its header and types are found as a file's are. `point` is the decimal mark that its reader expects. */
export function gridToCsv(rows: ReadonlyArray<ReadonlyArray<CellData>>, point: string): Buffer {
  const width = rows.reduce((widest, row) => Math.max(widest, row.length), 0)
  const lines = rows.map(
    (row) => `${Array.from({ length: width }, (_, at) => quoted(cellText(row[at] ?? {}, point))).join(",")}\n`,
  )
  return Buffer.from(lines.join(""))
}

export const GRID_DIALECT = {
  format: "csv",
  encoding: "utf-8",
  delimiter: ",",
  quote: '"',
  escape: '"',
  trim: false,
  decimal: "point",
} as const
