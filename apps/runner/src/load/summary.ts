import type { Table } from "@tailrace/files"
import { FILE_COLUMN, type LoadOutcome, type LoadPlan, type LoadTarget } from "./target.js"

const count = (number: number, noun: string): string =>
  `${number.toLocaleString("en-US")} ${noun}${number === 1 ? "" : "s"}`

/** Says what was loaded, and as what. */
export function summarize(
  table: Table,
  target: LoadTarget,
  plan: LoadPlan,
  { removed }: LoadOutcome,
  asJson: boolean,
): string {
  const columns = plan.columns.map((column, at) => {
    const { name, existing } = column
    const read = table.columns[at]
    const remarks = [
      plan.key.includes(name) && "key",
      existing === undefined && target.existing !== undefined && "added",
      read === undefined && name === FILE_COLUMN && "the file's path, since there is no --key",
      read !== undefined && read.name !== name && `from ${read.name}`,
      read?.remark,
    ]
    return {
      name,
      type: existing?.declared ?? target.typeFor(column, plan),
      remarks: remarks.filter(Boolean).join(", "),
    }
  })
  const { rowCount: rows, dialect } = table
  const isCreated = target.existing === undefined
  if (asJson) {
    const written = plan.onlyCompare ? 0 : rows
    return `${JSON.stringify({ table: target.label, created: isCreated, dialect, rows, written, removed, key: plan.key, columns })}\n`
  }
  const where = isCreated ? `the new table ${target.label}` : target.label
  const headline = plan.onlyCompare
    ? `${where} has the ${count(rows, "row")} of ${table.name} already`
    : `Loaded ${count(rows, "row")} from ${table.name} (${dialect}) into ${where}`
  const replaced =
    removed === 0 ? "" : `, in place of ${count(removed, "row")}${plan.remove === "all" ? "" : " from its last load"}`
  const widest = (field: "name" | "type"): number => Math.max(...columns.map((column) => column[field].length))
  const [nameWidth, typeWidth] = [widest("name"), widest("type")]
  const lines = columns.map(({ name, type, remarks }) =>
    `  ${name.padEnd(nameWidth)}  ${type.padEnd(typeWidth)}  ${remarks}`.replace(/\p{Cc}/gu, " ").trimEnd(),
  )
  return `${headline}${replaced}\n${lines.map((line) => `${line}\n`).join("")}`
}
