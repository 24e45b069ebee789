import type { Document } from "@tailrace/documents"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { Blocked, type Failure } from "./failure.js"
import type { Binding, MaterializationConnector, MaterializationRequest } from "./materialization.js"
import type { State } from "./state.js"

/** A materialization with no destination: it lets clients read its bindings' changes, straight from the journals. */
export interface ServingConnector<Config = unknown, Resource = unknown>
  extends MaterializationConnector<Config, Resource> {
  layout(resource: Resource): LogLayout
  /** Serves until the scope closes. Nothing is compacted before it returns, so it sets its first holds by then. */
  serve(request: ServeRequest<Config, Resource>): Effect.Effect<Server, Failure, Scope.Scope>
}

export interface LogLayout {
  /** How many partitions the binding's keys are spread over. */
  readonly partitionCount: number
  /** Whether a truncation stops the task, or becomes a record of every partition. */
  readonly onTruncate: "stop" | "mark"
}

export interface ServeRequest<Config, Resource> extends MaterializationRequest<Config, Binding<Resource>> {
  /** For each binding, its partitions. */
  readonly logs: ReadonlyArray<ReadonlyArray<LogPartition>>
  readonly state: State
  /** Makes what was written to `state` durable. If it fails, so does the task. */
  readonly commit: Effect.Effect<void, Failure>
  /** The run ends once it has caught up, so no client can count on it. */
  readonly untilIdle: boolean
}

/** Committed changes, numbered from 0. A change keeps its offset for good; compaction leaves gaps. */
export interface LogPartition {
  /** Above 0 once the binding has been backfilled. */
  readonly start: number
  /** The offset that the next change will get. */
  readonly end: number
  /** The first segment that ends after `offset`. */
  segmentAt(offset: number): Effect.Effect<Segment | undefined, Failure>
  /** The first record published at or after a time, in microseconds. */
  firstSince(time: number): Effect.Effect<LogRecord | undefined, Failure>
  /** Keeps compaction away from the records from `offset` on, in place of the last hold. It may throw a `Failure`. */
  hold(offset: number | undefined): void
  /** Calls `listener` whenever `end` rises, until the function that it gives is called. */
  watch(listener: () => void): () => void
}

/** At most a journal batch of a partition's records. */
export interface Segment {
  /** Within its partition, the same for as long as `read` gives the same records. */
  readonly version: string
  readonly end: number
  readonly read: Effect.Effect<ReadonlyArray<LogRecord>, Failure>
}

export interface LogRecord {
  readonly offset: number
  /** Its publication, in microseconds. */
  readonly time: number
  readonly op: "put" | "delete" | "truncate"
  /** The source says that the row is new. */
  readonly isNew?: true | undefined
  /** As the journal has it, without stamps. */
  readonly document: Document
  /** With `time`, what `stampUuid` needs. */
  readonly producer: string
  readonly index: number
  /** Compaction may have reduced earlier changes of its key into it. */
  readonly isReduced: boolean
}

export interface Server {
  report(): EndpointReport
}

/** How to connect to an endpoint, and how far its readers have come. It holds no secret. */
export interface EndpointReport {
  readonly address: string
  readonly registryUrl: string | null
  readonly tls: boolean
  /** `null` if the endpoint has no token. */
  readonly username: string | null
  readonly format: string
  readonly topics: ReadonlyArray<{
    readonly name: string
    readonly collection: string
    readonly partitions: number
    readonly records: number
    /** Why a record cannot be served, if one was met. */
    readonly fault: string | null
  }>
  readonly groups: ReadonlyArray<{ readonly name: string; readonly members: number; readonly lag: number }>
}

export const isServing = (connector: MaterializationConnector): connector is ServingConnector => "serve" in connector

/** Completes a serving connector, which has no destination to change and no transactions. */
export const servingConnector = <Config, Resource>(
  connector: Omit<ServingConnector<Config, Resource>, "apply" | "delete" | "open">,
): ServingConnector<Config, Resource> => ({
  ...connector,
  apply: () => Effect.succeed([]),
  delete: () => Effect.succeed([]),
  open: () => new Blocked({ message: `${connector.name} has no destination`, remedy: "Read it with a client." }),
})
