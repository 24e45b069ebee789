import type { Json } from "@tailrace/documents"
import type { Failure, Task } from "@tailrace/pipeline"
import type { ShardStore, StoreService } from "@tailrace/store"
import type * as Effect from "effect/Effect"
import type { RejectLog } from "../rejects/log.js"
import type { Signal } from "../signal.js"
import type { ShardStatus } from "../status.js"
import type { Writers } from "../topology.js"

/** What every kind of shard is started with. */
export interface ShardContext {
  readonly store: StoreService
  /** This shard's own part of the store, already taken over. */
  readonly owned: ShardStore
  readonly status: ShardStatus
  readonly writers: Writers
  readonly rejects: RejectLog
  /** For a materialization that infers fields: records that its destination has their columns. */
  readonly noteApplied?: Effect.Effect<void, Failure>
  readonly untilIdle: boolean
  /** Raised whenever any shard's status changes. */
  readonly changed: Signal
  /** The salt to redact with, given a collection's own. */
  readonly saltOf: (own: string | undefined) => string
  /** For a capture: waits while the disk budget is used up. */
  readonly awaitRoom: Effect.Effect<void>
  /** Waits until the captures that feed the task have caught up, and what they had by then has passed through it. */
  readonly awaitUpstream: Effect.Effect<void, Failure>
  /** For a reader that has gone back to a journal's start: waits until compaction cannot pass it. */
  readonly awaitHeard: Effect.Effect<void>
  /** The pipeline's. */
  readonly tasks: ReadonlyArray<Task>
  readonly movesShards: boolean
  /** By task: how a capture takes what other runners forward to it. */
  readonly receivers: Map<string, (message: Json) => Effect.Effect<Json, Failure>>
}

const MIB = 1024 * 1024

/** The memory bounds of one shard, as bytes of JSON. Parsed documents take about three times as much. */
export const BOUNDS = {
  inbox: MIB,
  /** One journal batch, unless a single document is larger. */
  batch: MIB / 2,
  captureTransaction: 1.5 * MIB,
  derivationTransaction: 6 * MIB,
  materializationTransaction: 4 * MIB,
}

/** What a change of this size counts as against those bounds. Even a bare key is several objects in memory. */
export const weightOf = (bytes: number): number => Math.max(bytes, 128)
