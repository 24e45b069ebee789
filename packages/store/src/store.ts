import { createHash } from "node:crypto"
import type { Change, Document, Entry, Json, KeyRange, Publication } from "@tailrace/documents"
import type { Failure, SqlDatabase } from "@tailrace/pipeline"
import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"

/** One part of a task, owning a range of key hashes. */
export interface Shard {
  readonly task: string
  readonly range: KeyRange
}

const hex = (hash: number): string => hash.toString(16).padStart(8, "0")

export const shardName = ({ task, range }: Shard): string => `${task}@${hex(range.begin)}-${hex(range.end)}`

/** Readable, yet safe as the name of a file or a topic: the hash tells apart the names that the rest would not. */
export function shardLabel(shard: Shard): string {
  const hash = createHash("sha256").update(shardName(shard)).digest("hex").slice(0, 12)
  return `${shard.task.replace(/[^\w-]+/g, "_").slice(0, 80)}.${hash}`
}

/** How many shards the task has, and which of them this is. */
export function positionOf({ range }: Shard): { readonly index: number; readonly count: number } {
  const count = Math.round(2 ** 32 / (range.end - range.begin + 1))
  return { index: Math.round((range.begin * count) / 2 ** 32), count }
}

/** Where shards keep their journals, state and checkpoints. */
export class Store extends Context.Tag("tailrace/Store")<Store, StoreService>() {}

export interface StoreService extends StoreReader {
  /** Makes a shard that is new, and checks that one which is not is still there. */
  create(shard: Shard): Effect.Effect<void, Failure>
  /** Takes ownership of a shard, as of its last commit. From then on, earlier owners fail with `Fenced`. */
  open(shard: Shard): Effect.Effect<ShardStore, Failure, Scope.Scope>
  /** Forgets a shard that nobody has open, with its journal. */
  remove(shard: Shard): Effect.Effect<void, Failure>
  /** Replaces the manifest, with no other process's change in between. `change` may be called more than once. */
  updateManifest(change: (manifest: Json | undefined) => Json): Effect.Effect<Json, Failure>
  /** Says that another process has committed to a shard, which a store may have no other way to learn. */
  notice(shard: Shard): Effect.Effect<void, Failure>
  /** Compacts a little of the oldest part of a journal that this process writes. True if there is more to do. */
  compact(shard: Shard, request: Compaction): Effect.Effect<boolean, Failure>
}

/** What can be done beside a running runner. */
export interface StoreReader {
  /** Twelve hex digits, made when the store was, that tell it from every other. */
  readonly id: string
  /** Every shard that has been opened and not removed. */
  readonly shards: Effect.Effect<ReadonlyArray<Shard>, Failure>
  /** What the last runner said about its pipeline, for commands that are given no pipeline file. */
  readonly manifest: Effect.Effect<Json | undefined, Failure>
  /** For a `reader`, a batch that has a share for it is read as that share alone. */
  journal(shard: Shard, reader?: Shard): Effect.Effect<Journal, Failure>
  /** A look at what a shard has committed, which takes nothing from its owner. */
  peek(shard: Shard): Effect.Effect<ShardView, Failure>
}

/** Reads beside a runner. Until `thaw`, each shard is seen as it was when it was first read. */
export interface StoreSnapshot extends StoreReader {
  readonly thaw: Effect.Effect<void>
}

export interface ShardView {
  readonly checkpoint: Json | undefined
  readonly state: Pick<StoredState, "get" | "range">
  readonly diskBytes: number
}

export interface Compaction {
  /** Only batches that end by this offset are compacted. */
  readonly upTo: number
  /** And only those published before this time, in microseconds. */
  readonly publishedBefore: number
  /** Another journal holds one of its collections, so changes that were published apart must be read apart. */
  readonly isShared: boolean
  /** `undefined` keeps all of a collection's changes. */
  ruleFor(collection: string): CompactionRule | undefined
}

export interface CompactionRule {
  keyOf(document: Document): string
  /** No other journal holds the collection, so a deleted key need leave no trace. */
  readonly isSoleWriter: boolean
  /**
   * One entry that stands for both, or `undefined` to keep both. `earlier` is the key's latest entry so far, and for
   * a sole writer its only one; `since` is its time. Without it, a key's latest entry replaces the others.
   */
  readonly fold?: ((earlier: Entry | undefined, next: Entry, since: number) => Entry | undefined) | undefined
}

/** A shard's durable part. Whatever is appended or written belongs to the next commit, and is lost without one. */
export interface ShardStore {
  /** That of the last commit before this owner's. */
  readonly checkpoint: Json | undefined
  readonly state: StoredState
  /** The tables of a SQL derivation. Every change to them goes through a statement prepared here. */
  readonly sql: SqlDatabase
  append(batch: NewBatch): Effect.Effect<void, Failure>
  /**
   * Seals the transaction, and gives the effect that waits until it is durable and visible to readers. The next
   * transaction may append and write meanwhile, but may not commit.
   */
  commit(checkpoint: Json): Effect.Effect<Effect.Effect<void, Failure>, Failure>
}

/** Local to the owner, and so synchronous. Reads see uncommitted writes. Methods throw a `Failure`. */
export interface StoredState {
  get(space: string, key: string): string | undefined
  /** `undefined` deletes the key. */
  put(space: string, key: string, value: string | undefined): void
  /** Up to `limit` entries between two keys, neither included, in UTF-8 order or its reverse. */
  range(space: string, span: KeySpan): Array<readonly [key: string, value: string]>
}

export interface KeySpan {
  readonly above: string
  readonly below: string | undefined
  readonly descending: boolean
  readonly limit: number
}

export interface NewBatch {
  readonly changes: ReadonlyArray<Change>
  /** An estimate of their size as JSON. */
  readonly bytes: number
  /** False if the transaction goes on in the next batch. A commit's last batch always ends one. */
  readonly endsTransaction: boolean
  /** One for each shard of each reading task that has several. */
  readonly shares?: ReadonlyArray<Share> | undefined
}

/** What one shard takes from a batch. It is stored apart, so that the shard need not read the rest. */
export interface Share extends Picks {
  readonly reader: Shard
}

export interface Picks {
  /** The reads that were considered. For any other, the share says nothing. */
  readonly reads: ReadonlyArray<string>
  /** For each change taken: its place in the batch, and which of `reads` takes it. */
  readonly places: ReadonlyArray<number>
  readonly takers: ReadonlyArray<number>
}

export interface Batch extends NewBatch {
  readonly offset: number
  /** The offset after this batch. Offsets only rise; they need not be dense. */
  readonly next: number
  /** Stamped by the store, with a time that rises from batch to batch. */
  readonly publication: Publication
  /** What `Journal.markAt` gives for `next`. */
  readonly mark: number
  /** Only in a batch of compacted changes, which were not published together: where each stood at first. */
  readonly origins?: ReadonlyArray<Origin>
  /** Only in a share, whose `changes` are those that this names. */
  readonly picks?: Picks
}

export interface Origin {
  readonly offset: number
  readonly publication: Publication
  readonly index: number
}

/** What a journal holds beyond an offset. */
export interface Backlog {
  /** Of the batches that are not compacted. */
  readonly bytes: number
  /** The publication time of the first batch, if there is one. */
  readonly oldest: number | undefined
}

/** A shard's committed output: all its collections, in the order written. */
export interface Journal {
  /** Twelve hex digits. A journal that was lost and made again has other ones. */
  readonly id: string
  /** The offset after the last committed batch. */
  readonly head: Effect.Effect<number, Failure>
  /** The first batch at or after `offset`, or `undefined` at the head. Batches are shared: never change one. */
  read(offset: number): Effect.Effect<Batch | undefined, Failure>
  /**
   * Stands for all that lies before `offset`: 0 at the start, `undefined` where no batch ends. A reader that finds
   * another mark than it left there cannot go on, since the journal was compacted past it, or restored and rewritten.
   */
  markAt(offset: number): Effect.Effect<number | undefined, Failure>
  /** Where the batch that holds `offset` begins. */
  seek(offset: number): Effect.Effect<number, Failure>
  backlog(offset: number): Effect.Effect<Backlog, Failure>
  /** Waits until the head is past `offset`. */
  awaitBeyond(offset: number): Effect.Effect<void, Failure>
}
