import * as Schema from "effect/Schema"

// What operators see of a pipeline. The commands print these, and the admin API serves them.

export const FailureReport = Schema.Struct({
  place: Schema.NullOr(Schema.String),
  message: Schema.String,
  remedy: Schema.NullOr(Schema.String),
})
export type FailureReport = typeof FailureReport.Type

/** Says that a result may be wrong, stale or incomplete. It stands until it is resolved or acknowledged. */
export const WarningReport = Schema.Struct({ id: Schema.String, ...FailureReport.fields, since: Schema.String })
export type WarningReport = typeof WarningReport.Type

/**
 * By urgency: a task has the first of these that any of its shards has.
 * - `retrying`: waiting out a backoff after a transient failure.
 * - `throttled`: a capture that waits, since the disk budget is used up.
 * - `finished`: a capture that has nothing more to read.
 * - `blocked`: stopped until a person acts. `fenced`: stood down for a newer owner.
 * - `stopped`: no runner is running.
 */
export const TaskState = Schema.Literal(
  "blocked",
  "fenced",
  "retrying",
  "paused",
  "throttled",
  "starting",
  "running",
  "finished",
  "stopped",
)
export type TaskState = typeof TaskState.Type

export const BackfillReport = Schema.Struct({
  collection: Schema.String,
  rows: Schema.Number,
  estimatedRows: Schema.NullOr(Schema.Number),
  done: Schema.Boolean,
})

export const DeliveryReport = Schema.Struct({
  runId: Schema.String,
  at: Schema.String,
  rows: Schema.Number,
  outcome: Schema.String,
})

export const TriggerReport = Schema.Struct({
  name: Schema.String,
  origin: Schema.String,
  pending: Schema.Number,
  delivered: Schema.Number,
  failed: Schema.Number,
  /** The last few, newest first. */
  recent: Schema.Array(DeliveryReport),
  failure: Schema.NullOr(FailureReport),
})

/** How to reach a Kafka endpoint, and how far its consumers have come. */
export const EndpointReport = Schema.Struct({
  address: Schema.String,
  registryUrl: Schema.NullOr(Schema.String),
  tls: Schema.Boolean,
  username: Schema.NullOr(Schema.String),
  format: Schema.String,
  topics: Schema.Array(
    Schema.Struct({
      name: Schema.String,
      collection: Schema.String,
      partitions: Schema.Number,
      records: Schema.Number,
      fault: Schema.NullOr(Schema.String),
    }),
  ),
  groups: Schema.Array(Schema.Struct({ name: Schema.String, members: Schema.Number, lag: Schema.Number })),
})

export const TaskReport = Schema.Struct({
  name: Schema.String,
  kind: Schema.Literal("Capture", "Derivation", "Materialization"),
  connector: Schema.NullOr(Schema.String),
  shards: Schema.Number,
  reads: Schema.Array(Schema.String),
  writes: Schema.Array(Schema.String),
  state: TaskState,
  /** Changes in the journals that it reads, of any collection, that it has not passed yet; and the oldest one's age. */
  lag: Schema.NullOr(Schema.Struct({ documents: Schema.Number, seconds: Schema.Number })),
  /** Over the last ten seconds. */
  documentsPerSecond: Schema.Number,
  /** This and the next three count from the runner's start. */
  documents: Schema.Number,
  bytes: Schema.Number,
  commits: Schema.Number,
  restarts: Schema.Number,
  rejects: Schema.Number,
  /** The size of its shards' files. */
  diskBytes: Schema.Number,
  /** How full its fullest inbox is, from 0 to 1. A full one holds back what feeds it. */
  queueFill: Schema.Number,
  endpoint: Schema.NullOr(EndpointReport),
  triggers: Schema.Array(TriggerReport),
  backfills: Schema.Array(BackfillReport),
  failure: Schema.NullOr(FailureReport),
  /** Oldest first. */
  warnings: Schema.Array(WarningReport),
})
export type TaskReport = typeof TaskReport.Type

export const PipelineReport = Schema.Struct({ running: Schema.Boolean, tasks: Schema.Array(TaskReport) })
export type PipelineReport = typeof PipelineReport.Type

export const RejectReport = Schema.Struct({
  task: Schema.String,
  id: Schema.String,
  collection: Schema.String,
  op: Schema.Literal("put", "delete", "truncate"),
  /** As JSON text, so that no reader rounds its numbers. */
  document: Schema.String,
  reason: Schema.String,
  rejectedAt: Schema.String,
  /** `superseded`: a later change has replaced it, so a replay only drops it. `replaying`: it goes in at the next start. */
  state: Schema.Literal("waiting", "superseded", "replaying"),
})
export type RejectReport = typeof RejectReport.Type
