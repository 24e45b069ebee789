import { decodeStored, encodeStored, type JsonSchema, widenSchema, withNotes } from "@tailrace/documents"
import {
  type Collection,
  type Failure,
  guard,
  type MaterializationTask,
  type ReadCheckpoint,
  readBy,
  Transient,
} from "@tailrace/pipeline"
import { type Batch, delegatedJournal, type Journal, type Shard, type StoredState, shardName } from "@tailrace/store"
import * as Effect from "effect/Effect"
import type { ShardContext } from "./context.js"

/** Where a materialization's shard keeps the schemas that it has inferred, by collection. */
export const INFERRED_SPACE = "tailrace/inferred"
/** And those that its destination was last made ready for. */
const APPLIED_SPACE = "tailrace/inferred and applied"

export function storedSchema(
  state: Pick<StoredState, "get">,
  space: string,
  collection: string,
): JsonSchema | undefined {
  const stored = state.get(space, collection)
  return stored === undefined ? undefined : withNotes(decodeStored(stored) as JsonSchema)
}

/** Ends a materialization's run before the batch that its destination has no columns for. */
class Widened extends Transient {}

export const isWidened = (failure: Failure): boolean => failure instanceof Widened

/**
 * What one materialization has inferred about the collections that ask for it. Each reader infers for itself, ahead of
 * what it stores, so its destination is always widened before a wider document reaches it.
 */
export class Inference {
  private readonly schemas: Map<string, JsonSchema | undefined>
  private readonly collections: ReadonlyArray<Collection>

  constructor(private readonly task: MaterializationTask) {
    this.collections = [...new Set(readBy(task))].filter((collection) => collection.infers)
    this.schemas = new Map(this.collections.map(({ name }) => [name, undefined]))
  }

  /** Gives the task with its collections as wide as all unread documents, and journals that fail at a wider one. */
  prepare(shard: ShardContext): Effect.Effect<readonly [MaterializationTask, ShardContext], Failure> {
    const { task, schemas } = this
    if (schemas.size === 0) return Effect.succeed([task, shard])
    return Effect.gen(this, function* () {
      const { store, owned, writers } = shard
      const widened = new Map<string, Collection>()
      for (const collection of this.collections) {
        const { name } = collection
        const stored = yield* guard(() => storedSchema(owned.state, INFERRED_SPACE, name))
        const applied = (yield* guard(() => storedSchema(owned.state, APPLIED_SPACE, name))) ?? stored
        schemas.set(name, collection.seeded(schemas.get(name) ?? stored))
        for (const writer of writers.get(name) ?? []) {
          const start =
            stored === undefined ? 0 : readUpTo(owned.checkpoint as ReadCheckpoint | undefined, name, writer)
          yield* this.scan(yield* store.journal(writer), start)
        }
        const schema = schemas.get(name)
        if (schema === undefined) continue
        widened.set(name, collection.withInferred(schema, applied))
        yield* guard(() => owned.state.put(APPLIED_SPACE, name, encodeStored(applied ?? false)))
      }
      const save = (space: string): Effect.Effect<void, Failure> =>
        guard(() => {
          for (const [name, { inference }] of widened)
            owned.state.put(space, name, encodeStored(inference?.schema ?? false))
        }).pipe(Effect.flatMap(() => Effect.flatten(owned.commit(owned.checkpoint ?? null))))
      yield* save(INFERRED_SPACE)

      const bindings = task.bindings.map(({ source, ...binding }) => ({
        ...binding,
        source: { ...source, collection: widened.get(source.collection.name) ?? source.collection },
      }))
      const journal = (writer: Shard): Effect.Effect<Journal, Failure> =>
        Effect.map(store.journal(writer), (found) => this.watch(found))
      return [
        { ...task, bindings },
        { ...shard, store: { ...store, journal }, noteApplied: save(APPLIED_SPACE) },
      ] as const
    })
  }

  private scan(journal: Journal, start: number): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      const head = yield* journal.head
      for (
        let batch = yield* journal.read(start);
        batch && batch.offset < head;
        batch = yield* journal.read(batch.next)
      ) {
        this.widen(batch)
      }
    })
  }

  private watch(journal: Journal): Journal {
    return {
      ...delegatedJournal(journal),
      read: (offset) =>
        Effect.filterOrFail(
          journal.read(offset),
          (batch) => batch === undefined || !this.widen(batch),
          () => new Widened({ message: "the inferred schema has widened" }),
        ),
    }
  }

  private widen({ changes }: Batch): boolean {
    let hasWidened = false
    for (const [name, schema] of this.schemas) {
      const documents = changes.flatMap(({ collection, op, document }) =>
        collection === name && op === "put" ? [document] : [],
      )
      const widened = documents.length === 0 ? schema : widenSchema(schema, documents)
      hasWidened ||= widened !== schema
      this.schemas.set(name, widened)
    }
    return hasWidened
  }
}

function readUpTo(checkpoint: ReadCheckpoint | undefined, collection: string, writer: Shard): number {
  const reads = Object.values(checkpoint?.reads ?? {}).filter((read) => read.collection === collection)
  return Math.max(0, ...reads.map(({ journals }) => journals[shardName(writer)]?.[1] ?? 0))
}
