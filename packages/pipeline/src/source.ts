import type { Collection } from "./collection.js"

/** How a transform or a materialization's binding reads a collection. */
export interface ReadOptions {
  /** Ready documents of a higher priority all go first. The default is 0. */
  readonly priority?: number | undefined
  /** Raise it to read the collection again from its start. The default is 0. */
  readonly backfill?: number | undefined
}

export interface Source extends ReadOptions {
  readonly collection: Collection
}

/** How far a shard has read. It commits with the shard's work, and is opaque to connectors but for `reads`' keys. */
export type ReadCheckpoint = {
  /** By transform name or binding id. Removing an entry makes that binding read its collection from the start. */
  readonly reads: { readonly [id: string]: ReadPosition }
}

export type ReadPosition = {
  readonly collection: string
  readonly backfill: number
  /** By shard name: the id of that shard's journal, and the next offset to read there. */
  readonly journals: { readonly [shard: string]: readonly [id: string, offset: number] }
}
