import { explain } from "@tailrace/pipeline"
import type { PipelineReport, TaskReport } from "@tailrace/runtime"
import { formatBytes, formatTable } from "./text-table.js"

const count = (value: number): string => Math.round(value).toLocaleString("en-US")

const lagOf = ({ lag }: TaskReport): string =>
  lag === null
    ? ""
    : lag.documents === 0
      ? "0"
      : `${count(lag.documents)} (${lag.seconds.toFixed(lag.seconds < 10 ? 1 : 0)} s)`

function notesOn({ name, backfills, triggers, failure }: TaskReport): Array<string> {
  const reading = backfills.filter(({ done }) => !done)
  const notes = reading.slice(0, 5).map(({ collection, rows, estimatedRows }) => {
    return `${name}: backfilling ${collection}: ${count(rows)}${estimatedRows === null ? "" : ` of about ${count(estimatedRows)}`} rows`
  })
  if (reading.length > 5) notes.push(`${name}: and ${reading.length - 5} more backfills`)
  for (const { name: trigger, pending } of triggers)
    if (pending > 0) notes.push(`${name}: trigger ${trigger} owes ${count(pending)}`)
  for (const fault of [failure, ...triggers.map((trigger) => trigger.failure)]) {
    if (fault !== null)
      notes.push(
        explain(name, { message: fault.message, place: fault.place ?? undefined, remedy: fault.remedy ?? undefined }),
      )
  }
  return notes
}

/** The table of tasks, with notes on their backfills and triggers and, unless logs show those, their failures. */
export function formatStatus({ running, tasks }: PipelineReport, showsFailures = true): string {
  const rows = tasks.map((task) => [
    task.name,
    task.kind.toLowerCase(),
    task.state,
    lagOf(task),
    running ? count(task.documentsPerSecond) : "",
    count(task.rejects),
    formatBytes(task.diskBytes),
  ])
  const notes = [
    ...tasks.flatMap((task) => notesOn(showsFailures ? task : { ...task, failure: null })),
    ...(running ? [] : ["No runner is running."]),
  ]
  return (
    formatTable(["task", "kind", "state", "lag", "docs/s", "rejects", "disk"], rows) +
    notes.map((note) => `\n${note}\n`).join("")
  )
}
