import { explain } from "@tailrace/pipeline"
import type { FailureReport, PipelineReport, TaskReport, WarningReport } from "@tailrace/runtime"
import { plural } from "./plural.js"
import { formatBytes, formatTable } from "./text-table.js"

const count = (value: number): string => Math.round(value).toLocaleString("en-US")

const lagOf = ({ lag }: TaskReport): string =>
  lag === null
    ? ""
    : lag.documents === 0
      ? "0"
      : `${count(lag.documents)} (${lag.seconds.toFixed(lag.seconds < 10 ? 1 : 0)} s)`

export const explainReport = (subject: string, { place, message, remedy }: FailureReport): string =>
  explain(subject, { message, place: place ?? undefined, remedy: remedy ?? undefined })

export const formatWarning = (task: string, warning: WarningReport): string =>
  explainReport(`warning ${warning.id}: ${task}`, warning)

function notesOn({ name, backfills, triggers, failure, warnings }: TaskReport): Array<string> {
  const reading = backfills.filter(({ done }) => !done)
  const notes = reading.slice(0, 5).map(({ collection, rows, estimatedRows }) => {
    return `${name}: backfilling ${collection}: ${count(rows)}${estimatedRows === null ? "" : ` of about ${count(estimatedRows)}`} rows`
  })
  if (reading.length > 5) notes.push(`${name}: and ${reading.length - 5} more backfills`)
  for (const { name: trigger, pending } of triggers)
    if (pending > 0) notes.push(`${name}: trigger ${trigger} owes ${count(pending)}`)
  for (const fault of [failure, ...triggers.map((trigger) => trigger.failure)])
    if (fault !== null) notes.push(explainReport(name, fault))
  return [...notes, ...warnings.map((warning) => formatWarning(name, warning))]
}

/** The table of tasks, with notes on their backfills and triggers and, unless logs show those, their failures and warnings. */
export function formatStatus({ running, tasks }: PipelineReport, showsFailures = true): string {
  const rows = tasks.map((task) => [
    task.name,
    task.kind.toLowerCase(),
    task.warnings.length === 0 ? task.state : `${task.state}, ${plural(task.warnings.length, "warning")}`,
    lagOf(task),
    running ? count(task.documentsPerSecond) : "",
    count(task.rejects),
    formatBytes(task.diskBytes),
  ])
  const notes = [
    ...tasks.flatMap((task) => notesOn(showsFailures ? task : { ...task, failure: null, warnings: [] })),
    ...(running ? [] : ["No runner is running."]),
  ]
  return (
    formatTable(["task", "kind", "state", "lag", "docs/s", "rejects", "disk"], rows) +
    notes.map((note) => `\n${note}\n`).join("")
  )
}
