import { explain, type Failure } from "@tailrace/pipeline"
import type { PipelineReport, TaskReport } from "@tailrace/runtime"
import * as Effect from "effect/Effect"
import { observerOf } from "../admin/client.js"
import { print } from "../output.js"
import { formatBytes, formatTable } from "../text-table.js"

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

export function formatStatus({ running, tasks }: PipelineReport): string {
  const rows = tasks.map((task) => [
    task.name,
    task.kind.toLowerCase(),
    task.state,
    lagOf(task),
    running ? count(task.documentsPerSecond) : "",
    count(task.rejects),
    formatBytes(task.diskBytes),
  ])
  const notes = [...tasks.flatMap(notesOn), ...(running ? [] : ["No runner is running."])]
  return (
    formatTable(["task", "kind", "state", "lag", "docs/s", "rejects", "disk"], rows) +
    notes.map((note) => `\n${note}\n`).join("")
  )
}

export default ({
  dataDir,
  json,
}: {
  readonly dataDir: string
  readonly json: boolean
}): Effect.Effect<void, Failure> =>
  Effect.scoped(
    Effect.gen(function* () {
      const report = yield* (yield* observerOf(dataDir)).status
      yield* print(json ? `${JSON.stringify(report)}\n` : formatStatus(report))
    }),
  )
