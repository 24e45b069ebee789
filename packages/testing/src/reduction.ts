import { Combiner, compareLists, type Document, type Entry, type KeyChanges, reduceEntries } from "@tailrace/documents"
import { type Collection, type Failure, guard, type Source } from "@tailrace/pipeline"
import { blame, partitionFilter } from "@tailrace/runtime"
import type { Shard, StoreReader } from "@tailrace/store"
import * as Effect from "effect/Effect"

const inKeyOrder = (combiner: Combiner): Array<KeyChanges<Entry>> =>
  combiner.drain().sort((left, right) => compareLists(left.key, right.key))

/** Combines entries as far as is sound without their keys' history, and puts them in key order. */
export function combineByKey({ keyOf, writeSchema }: Collection, entries: ReadonlyArray<Entry>): Array<Entry> {
  const combiner = new Combiner(keyOf, writeSchema.reducer, "partial")
  for (const entry of entries) combiner.add(entry)
  return inKeyOrder(combiner).flatMap((group) => group.entries)
}

/** All that a collection holds, fully reduced, in key order. A document that its own annotation deletes still shows. */
export const reduceCollection = (
  store: StoreReader,
  writers: ReadonlyArray<Shard>,
  source: Source,
): Effect.Effect<Array<Document>, Failure> =>
  Effect.gen(function* () {
    const { collection } = source
    const { keyOf, readSchema } = collection
    const batches = []
    for (const writer of writers) {
      const journal = yield* store.journal(writer)
      for (let batch = yield* journal.read(0); batch; batch = yield* journal.read(batch.next)) batches.push(batch)
    }
    const isSelected = partitionFilter(source)
    const combiner = new Combiner(keyOf, readSchema.reducer, "all")
    const changes = batches
      .sort((left, right) => left.publication.time - right.publication.time)
      .flatMap((batch) => batch.changes)
    for (const { collection: name, op, document } of changes) {
      if (name !== collection.name) continue
      if (op === "truncate") combiner.drain()
      else if (isSelected?.(document, op === "delete") ?? true) combiner.add({ op, document })
    }
    const live = inKeyOrder(combiner).filter(({ entries }) => entries.at(-1)?.op === "put")
    return yield* guard(() =>
      live.map(({ entries }) => {
        try {
          const { document } = reduceEntries(readSchema.reducer, undefined, entries)
          const violation = readSchema.check(document)
          if (violation !== undefined) throw violation
          return document
        } catch (error) {
          throw blame(error, collection, (entries[0] as Entry).document, "Change the schema or the documents.")
        }
      }),
    )
  })
