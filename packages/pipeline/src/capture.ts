import { type Change, type Document, type Json, parsePointer } from "@tailrace/documents"
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Collection } from "./collection.js"
import type { Actions, ConnectorSpec } from "./connector.js"
import type { Blocked, Failure } from "./failure.js"
import { aCollection, assertOptions, checkedLater, checkedTask, READ_RULES } from "./known-options.js"
import { type OnError, splitTaskOptions, type TaskOptions } from "./on-error.js"
import type { SourceColumn } from "./source-columns.js"
import type { State } from "./state.js"

/** Reads a source into collections. Retry, batching, validation and durability are the runtime's. */
export interface CaptureConnector<Config = unknown, Resource = unknown, Checkpoint extends Json = Json>
  extends ConnectorSpec<Config, Resource> {
  /**
   * Emits what follows `context.checkpoint`, until it is interrupted or, for a source that ends, until it returns.
   * After a `Transient` failure it is called again, with the last durable checkpoint and state.
   */
  run(context: CaptureContext<Config, Resource, Checkpoint>): Effect.Effect<void, Failure, Scope.Scope>
  /**
   * For a source that pushes. On a Kafka store it runs on each runner that does not own the capture, and passes what
   * arrives there to the one that does.
   */
  standBy?(context: StandByContext<Config, Resource>): Effect.Effect<never, Failure, Scope.Scope>
  /** For each binding, the columns of its resource. It changes nothing, and is asked before a table is created. @internal */
  describe?(
    request: Pick<CaptureRequest<Config, Resource, Checkpoint>, "config" | "bindings">,
  ): Effect.Effect<ReadonlyArray<ReadonlyArray<SourceColumn>>, Failure, Scope.Scope>
  /** Removes whatever the connector made at the source. */
  delete?(
    request: CaptureRequest<Config, Resource, Checkpoint> & { readonly dryRun: boolean },
  ): Effect.Effect<Actions, Failure, Scope.Scope>
}

/** A capture's decoded config and bindings, and where it stands. */
export interface CaptureRequest<Config, Resource, Checkpoint> {
  /** The task's name. */
  readonly task: string
  /** Tells this pipeline from others with the same task names, and is the same after a restart. */
  readonly pipelineId: string
  /** Its options, as the connector's `config` schema decodes them. */
  readonly config: Config
  /** What to read, and into which collections. */
  readonly bindings: ReadonlyArray<CaptureBinding<Resource>>
  /** The last durable one; `undefined` on the first run. */
  readonly checkpoint: Checkpoint | undefined
}

/** What a capture connector runs with. */
export interface CaptureContext<Config, Resource, Checkpoint> extends CaptureRequest<Config, Resource, Checkpoint> {
  /** The run ends once the source is caught up with, so a connector that polls should do so at once. */
  readonly untilIdle: boolean
  /** The task's option. With `reject`, a connector can go on past a bad row by naming it in an emission's `faults`. */
  readonly onError?: OnError | undefined
  /** Writes to it travel with the next `emit`, so one fiber alone should do both. */
  readonly state: State
  /** Validates the changes and queues them, waiting while the queue is full. The documents become the runtime's. */
  emit(emission: Emission<Checkpoint>): Effect.Effect<void, Failure>
  /** Says that all the source held when `run` began has been emitted. It completes once that is durable. */
  readonly caughtUp: Effect.Effect<void>
  /** What the values that a collection redacts are hashed with. They must not reach the state in clear either. @internal */
  saltOf?(collection: Collection): string
  /** Tells operators how far the first read of a collection has come. */
  reportBackfill(collection: string, progress: BackfillProgress): void
  /** Runners take turns at this capture, so whoever else holds its place at the source is a former owner, to be evicted. */
  readonly succeedsOthers: boolean
  /** Answers what `standBy` forwards from other runners, until the scope closes. */
  receive(handler: (message: Json) => Effect.Effect<Json, Failure>): Effect.Effect<void, never, Scope.Scope>
}

/** What a capture connector runs with on a runner that does not own it. */
export interface StandByContext<Config, Resource> extends Omit<CaptureRequest<Config, Resource, never>, "checkpoint"> {
  /** Gives the answer of the owner's `receive`. After a failure, the message may or may not have reached it. */
  forward(message: Json): Effect.Effect<Json, Failure>
}

/** Changes that a capture hands over, and perhaps the end of their transaction. */
export interface Emission<Checkpoint> {
  /** In the source's order. */
  readonly changes: ReadonlyArray<Change>
  /** Those of the changes that the connector itself found to be bad. The task stops or rejects them, by its `onError`. */
  readonly faults?: ReadonlyMap<Change, Blocked> | undefined
  /**
   * Ends a source transaction, and says where to resume after it. Without it the transaction goes on in the next
   * emission, and nothing of it is visible yet. A source that has no position gives `null`.
   */
  readonly checkpoint?: Checkpoint | undefined
  /** More is ready at the source, so the commit may wait a few milliseconds for it. */
  readonly hasMore?: boolean | undefined
  /** Called once the changes and the checkpoint are durable: the moment to acknowledge them to the source. */
  readonly onDurable?: (() => void) | undefined
}

/** How far the first read of a collection has come. */
export interface BackfillProgress {
  /** How many have been read. */
  readonly rows: number
  /** How many there are in all, if the source can tell. */
  readonly estimatedRows?: number | undefined
  /** All have been read. */
  readonly done: boolean
}

/** A resource of a source, and the collection that it goes into. */
export interface CaptureBinding<Resource = unknown> {
  /** Its options, as the connector's `resource` schema decodes them. */
  readonly resource: Resource
  /** The collection to write. */
  readonly target: Collection
  /** When it differs from the last run's, the connector truncates the collection and reads the resource anew. */
  readonly backfill: number
}

/** A capture, as a part of a pipeline. */
export interface CaptureTask extends TaskOptions {
  /** Tells the kinds of task apart. */
  readonly _tag: "Capture"
  /** Unique in its pipeline. Its checkpoint is kept by this name. */
  readonly name: string
  /** @internal */
  readonly connector: CaptureConnector
  /** As the user wrote it; it is decoded whenever the task starts. @internal */
  readonly config: unknown
  /** @internal */
  readonly bindings: ReadonlyArray<CaptureBinding>
}

/** The options of `Capture.make`. */
export interface CaptureOptions {
  /** What the connector's `config` schema takes, and `onError`. */
  readonly config: unknown
  /** Each with what the connector's `resource` schema takes, and the collection to write. */
  readonly bindings: ReadonlyArray<{
    readonly resource: unknown
    readonly target: Collection
    readonly backfill?: number | undefined
  }>
}

/** Tasks that read a source. */
export const Capture = {
  /** Makes a task of a capture connector. */
  make: checkedTask(
    {},
    <Config, Resource, Checkpoint extends Json>(
      name: string,
      connector: CaptureConnector<Config, Resource, Checkpoint>,
      { config, bindings }: CaptureOptions,
    ): CaptureTask => {
      const rules = { target: aCollection, resource: checkedLater, backfill: READ_RULES.backfill }
      const checked = bindings.map((binding, index) => {
        assertOptions(name, rules, binding, ["bindings", index])
        return { ...binding, backfill: binding.backfill ?? 0 }
      })
      return { _tag: "Capture", name, connector, ...splitTaskOptions(config), bindings: checked }
    },
  ),
}

/** For a connector that keeps keys in its state: what redacts a document, if its collection redacts a part of its key. */
export function keyRedactor(
  { saltOf }: Pick<CaptureContext<unknown, unknown, Json>, "saltOf">,
  target: Collection,
): ((document: Document) => Document) | undefined {
  const { key, writeSchema } = target
  const isRedacted = key.some((pointer) => writeSchema.redacts(parsePointer(pointer)[0]))
  return isRedacted && saltOf !== undefined ? writeSchema.redactor(saltOf(target)) : undefined
}
