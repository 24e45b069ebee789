import * as Schema from "effect/Schema"

// What the console shows beyond the tasks' status. JSON that may hold exact numbers travels as text.

const { Array: List, Boolean: Flag, NullOr, Number: Amount, String: Text, Struct } = Schema

export const CollectionReport = Struct({
  name: Text,
  key: List(Text),
  schema: Text,
  projections: List(Struct({ field: Text, pointer: Text, type: Text, required: Flag })),
})
export type CollectionReport = typeof CollectionReport.Type

/** A collection's latest changes, newest first. */
export const Tail = List(
  Struct({ id: Text, at: Text, op: Schema.Literal("put", "delete", "truncate"), document: Text, isCut: Flag }),
)
export type Tail = typeof Tail.Type

/** A task's last ten minutes, oldest first. Times are seconds since 1970. */
export const History = Struct({
  times: List(Amount),
  documentsPerSecond: List(Amount),
  lagDocuments: List(Amount),
  commitMillis: List(NullOr(Amount)),
})
export type History = typeof History.Type

/** The write-ahead log of a Postgres capture's server. */
export const WalReport = Struct({
  task: Text,
  server: NullOr(Text),
  /** Why the last sample failed, if it did. */
  fault: NullOr(Text),
  times: List(Amount),
  bytesPerSecond: List(Amount),
  windows: List(Struct({ window: Text, seconds: Amount, bytes: Amount, bytesPerSecond: Amount })),
  slots: List(
    Struct({ name: Text, active: Flag, status: NullOr(Text), lagBytes: NullOr(Amount), retainedBytes: NullOr(Amount) }),
  ),
})
export type WalReport = typeof WalReport.Type

/** A built-in connector, with the JSON Schemas of its options. */
export const ConnectorReport = Struct({
  name: Text,
  kind: Schema.Literal("Capture", "Materialization"),
  config: Schema.Unknown,
  resource: Schema.Unknown,
})
export type ConnectorReport = typeof ConnectorReport.Type
