import type { Json } from "@tailrace/documents"
import type { Collection } from "./collection.js"
import type { DurationLike } from "./duration.js"
import type { TriggerVariables } from "./triggers.js"

/** How a transform or a materialization's binding reads a collection. */
export interface ReadOptions {
  /** Ready documents of a higher priority all go first. The default is 0. */
  readonly priority?: number | undefined
  /** Raise it to read the collection again from its start. The default is 0. */
  readonly backfill?: number | undefined
  /** A document is read only once this long has passed since it was published, such as `"5m"`. */
  readonly readDelay?: DurationLike | undefined
  /** Documents published before this moment are passed over. */
  readonly notBefore?: Date | undefined
  /** Documents published at or after this moment are passed over. */
  readonly notAfter?: Date | undefined
  /** Reads only the documents of these partitions. */
  readonly partitions?: PartitionSelector | undefined
}

/** Chooses documents by the values of the collection's partition fields. */
export interface PartitionSelector {
  /** Every field listed must have one of its values. */
  readonly include?: Readonly<Record<string, ReadonlyArray<Json>>> | undefined
  /** No field listed may have one of its values. */
  readonly exclude?: Readonly<Record<string, ReadonlyArray<Json>>> | undefined
}

export interface Source extends ReadOptions {
  readonly collection: Collection
}

/** How far a shard has read. It commits with the shard's work, and is opaque to connectors but for `reads`' keys. */
export type ReadCheckpoint = {
  /** By transform name or binding id. Removing an entry makes that binding read its collection from the start. */
  readonly reads: { readonly [id: string]: ReadPosition }
  /** @internal */
  readonly rejects?: RejectProgress
  /** What the triggers are to say of the transaction that it commits with. @internal */
  readonly announce?: TriggerVariables
}

export type ReadPosition = {
  readonly collection: string
  readonly backfill: number
  /** By shard name: the id of that shard's journal, the next offset to read there, and the journal's mark for it. */
  readonly journals: { readonly [shard: string]: readonly [id: string, offset: number, mark: number] }
  /** The pipeline no longer has this read. */
  readonly retired?: true
}

/** The last reject that the checkpoint accounts for, and the last round of replay. */
export type RejectProgress = readonly [lastId: number, round: number]
