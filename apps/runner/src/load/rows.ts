import { type Batch, placeIn, type Table, type Values } from "@tailrace/files"
import { Blocked } from "@tailrace/pipeline"
import type { LoadPlan, RowFault } from "./target.js"

/** The rows as the plan's columns want them. `onRows` hears how many have gone by. */
export async function* plannedRows(
  table: Table,
  { columns, key }: LoadPlan,
  file: string,
  onRows: (count: number) => void,
): AsyncIterable<Batch<Values>> {
  const required = columns.flatMap(({ name, existing }, at) =>
    key.includes(name) || (existing?.notNull && !existing.isGenerated) ? [at] : [],
  )
  const marksFile = columns.length > table.columns.length
  let count = 0
  for await (const batch of table.batches()) {
    for (const [index, row] of batch.rows.entries()) {
      if (marksFile) row.push(file)
      for (const at of required) {
        if (row[at] !== null && row[at] !== undefined) continue
        const isKey = key.includes(columns[at]?.name ?? "")
        if (row[at] === undefined && !isKey && columns[at]?.existing?.hasDefault) continue
        const why = isKey ? "is part of the key" : "is NOT NULL in the table"
        throw new Blocked({
          place: placeIn(table.name, batch.lines[index] ?? 0, table.columns[at]?.name),
          message: `there is no value, but the column ${why}`,
          remedy: "Fill it in, or remove the row.",
        })
      }
    }
    count += batch.rows.length
    onRows(count)
    yield batch
  }
}

/** Reads the file again for the line of a row that the database refused. */
export async function placeFault(
  table: Table,
  plan: LoadPlan,
  { row, column, message, remedy }: RowFault,
): Promise<Blocked> {
  const indexOf = (name: string | undefined): number => plan.columns.findIndex((planned) => planned.name === name)
  const places = typeof row === "number" ? [] : row.columns.map(indexOf)
  let [before, line] = [0, undefined as number | undefined]
  for await (const { rows, lines } of table.batches()) {
    const isMeant = (values: Values, at: number): boolean =>
      typeof row === "number"
        ? before + at === row
        : places.map((place) => String(values[place])).join(", ") === row.values
    line = lines[rows.findIndex(isMeant)]
    before += rows.length
    if (line !== undefined) break
  }
  const header = table.columns[indexOf(column)]?.name ?? column
  const unplaced = `${table.name}, column ${header}${typeof row === "number" ? "" : `, value ${row.values.slice(0, 120)}`}`
  return new Blocked({ place: line === undefined ? unplaced : placeIn(table.name, line, header), message, remedy })
}

/** A character for each value, which is `1` where the row's JSON object lacks the property. Empty if it lacks none. */
export const absenceMask = (values: Values): string =>
  values.includes(undefined) ? values.map((value) => Number(value === undefined)).join("") : ""
