import type { PipelineReport, TaskReport, WalReport } from "@tailrace/admin"
import { TaskState } from "@tailrace/admin"
import { Histogram, type ShardStatus } from "@tailrace/runtime"
import { Counter, Gauge, Registry } from "prom-client"

type Labels = Readonly<Record<string, string>>
type Series = ReadonlyArray<readonly [labels: Labels, value: number | null | undefined]>

type Figure<Of> = readonly [name: string, help: string, value: (of: Of) => number | undefined]
type Trigger = TaskReport["triggers"][number]

const OF_TASKS: ReadonlyArray<Figure<TaskReport>> = [
  ["documents_total", "Changes in the task's committed transactions.", ({ documents }) => documents],
  ["bytes_total", "The size of its committed changes as JSON, estimated.", ({ bytes }) => bytes],
  ["lag_documents", "Changes in its source journals that the task has not passed.", ({ lag }) => lag?.documents],
  ["lag_seconds", "The age of the oldest change that it has not passed.", ({ lag }) => lag?.seconds],
  ["queue_fill_ratio", "How full the task's fullest inbox is.", ({ queueFill }) => queueFill],
  ["restarts_total", "Restarts after transient failures.", ({ restarts }) => restarts],
  ["rejects", "Documents that are set aside.", ({ rejects }) => rejects],
  ["warnings", "Standing warnings: results that may be wrong, stale or incomplete.", ({ warnings }) => warnings.length],
  ["journal_bytes", "The size on disk of the task's journals and state.", ({ diskBytes }) => diskBytes],
]

const OF_TRIGGERS: ReadonlyArray<Figure<Trigger>> = [
  ["trigger_deliveries_total", "Deliveries that the receiver accepted.", ({ delivered }) => delivered],
  ["trigger_failures_total", "Deliveries that were refused, or used up their attempts.", ({ failed }) => failed],
  ["trigger_backlog", "Deliveries that are owed.", ({ pending }) => pending],
]

/** The pipeline's figures in Prometheus's text format. */
export function formatMetrics(
  { tasks }: PipelineReport,
  shards: ReadonlyArray<ShardStatus>,
  wal: ReadonlyArray<WalReport>,
): Promise<string> {
  const registry = new Registry()
  const add = (name: string, help: string, series: Series): void => {
    const options = {
      name: `tailrace_${name}`,
      help,
      labelNames: Object.keys(series[0]?.[0] ?? {}),
      registers: [registry],
    }
    const known = series.flatMap(([labels, value]) => (typeof value === "number" ? [[labels, value] as const] : []))
    if (known.length === 0) return
    const metric = name.endsWith("_total") ? new Counter(options) : new Gauge(options)
    for (const [labels, value] of known) metric.inc(labels, value)
  }
  const perTask = (value: (task: TaskReport) => number | undefined): Series =>
    tasks.map((task) => [{ task: task.name }, value(task)])
  const perTrigger = (value: (trigger: Trigger) => number | undefined): Series =>
    tasks.flatMap(({ name, triggers }) =>
      triggers.map((trigger) => [{ task: name, trigger: trigger.name }, value(trigger)] as const),
    )
  const perSlot = (value: (slot: WalReport["slots"][number]) => number | null): Series =>
    wal.flatMap(({ task, slots }) => slots.map((slot) => [{ task, slot: slot.name }, value(slot)] as const))

  const states = tasks.flatMap((task) =>
    TaskState.literals.map((state) => [{ task: task.name, state }, Number(task.state === state)] as const),
  )
  add("task_state", "1 for the state that the task is in.", states)
  for (const [name, help, value] of OF_TASKS) add(name, help, perTask(value))
  for (const [name, help, value] of OF_TRIGGERS) add(name, help, perTrigger(value))
  const warnings = tasks.flatMap(({ name, warnings }) =>
    warnings.map(({ id, place, since }) => [{ task: name, id, place: place ?? "" }, Date.parse(since) / 1000] as const),
  )
  add("warning_since_seconds", "When a standing warning was raised, in seconds since 1970.", warnings)
  const groups = tasks.flatMap(
    ({ name, endpoint }) =>
      endpoint?.groups.map((group) => [{ task: name, group: group.name }, group.lag] as const) ?? [],
  )
  add("consumer_lag_records", "Records that a consumer group of a Kafka endpoint has not committed.", groups)
  add(
    "source_wal_bytes_per_second",
    "The rate at which the source server writes its log.",
    wal.map(({ task, bytesPerSecond }) => [{ task }, bytesPerSecond.at(-1)]),
  )
  add(
    "source_wal_retained_bytes",
    "The log that the source server keeps for a slot.",
    perSlot(({ retainedBytes }) => retainedBytes),
  )
  add(
    "source_wal_lag_bytes",
    "The log that a slot's reader has not confirmed.",
    perSlot(({ lagBytes }) => lagBytes),
  )
  return registry.metrics().then((text) => text + commitHistogram(tasks, shards))
}

/** prom-client's histograms take only single observations, and these are counted already. Task names need no escaping. */
function commitHistogram(tasks: ReadonlyArray<TaskReport>, shards: ReadonlyArray<ShardStatus>): string {
  const name = "tailrace_commit_duration_seconds"
  const lines = tasks.flatMap(({ name: task }) => {
    const own = shards.filter(({ shard }) => shard.task === task).map(({ commitSeconds }) => commitSeconds)
    let count = 0
    const buckets = Histogram.BOUNDS.map((bound, bucket) => {
      for (const { counts } of own) count += counts[bucket] ?? 0
      return `${name}_bucket{task="${task}",le="${Number.isFinite(bound) ? bound : "+Inf"}"} ${count}`
    })
    const sum = own.reduce((total, histogram) => total + histogram.sum, 0)
    return [...buckets, `${name}_sum{task="${task}"} ${sum}`, `${name}_count{task="${task}"} ${count}`]
  })
  return `\n# HELP ${name} From the close of a transaction until it is durable.\n# TYPE ${name} histogram\n${lines.join("\n")}\n`
}
