import { type Change, hashKey, type Key, rangeHolds } from "@tailrace/documents"
import type { DerivationTask, Source, Task, TransformSpec } from "@tailrace/pipeline"
import { delegatedShard, type ShardStore, type Share } from "@tailrace/store"
import { shardsOf } from "../topology.js"

/** How a share names a read. */
export const readName = (id: string, { collection }: Source): string => `${id} ${collection.name}`

/**
 * A shard's store that shuffles as it writes: each batch goes with a share for each shard of the tasks that have
 * several. So a shuffle key is worked out once, and a reader gets its own part only, however many shards there are.
 */
export function sharing(owned: ShardStore, written: ReadonlyArray<string>, tasks: ReadonlyArray<Task>): ShardStore {
  const sharers = tasks.flatMap((task) => {
    if (task._tag !== "Derivation" || task.shards === 1) return []
    const transforms = task.transforms.filter(({ source }) => written.includes(source.collection.name))
    return transforms.length === 0 ? [] : [sharerFor(task, transforms)]
  })
  if (sharers.length === 0) return owned
  return {
    ...delegatedShard(owned),
    append: (batch) => owned.append({ ...batch, shares: sharers.flatMap((share) => share(batch.changes)) }),
  }
}

function sharerFor(
  task: DerivationTask,
  transforms: ReadonlyArray<TransformSpec>,
): (changes: ReadonlyArray<Change>) => Array<Share> {
  const readers = shardsOf(task)
  const reads = transforms.map(({ name, source }) => readName(name, source))
  return (changes) => {
    const shares = readers.map((reader) => ({
      reader,
      reads,
      places: [] as Array<number>,
      takers: [] as Array<number>,
    }))
    changes.forEach((change, place) => {
      for (let taker = 0; taker < transforms.length; taker++) {
        const transform = transforms[taker] as TransformSpec
        if (transform.source.collection.name !== change.collection) continue
        const key = routingKey(transform, change)
        const hash = key && hashKey(key)
        for (const { reader, places, takers } of shares) {
          if (hash !== undefined && !rangeHolds(reader.range, hash)) continue
          places.push(place)
          takers.push(taker)
        }
      }
    })
    return shares
  }
}

/** `undefined` for a change that every shard gets. A shuffle that throws is for the one shard that gets it to report. */
function routingKey({ source, shuffle }: TransformSpec, change: Change): Key | undefined {
  if (shuffle === "everywhere" || change.op === "truncate") return undefined
  try {
    return shuffle(change)
  } catch {
    return source.collection.keyOf(change.document)
  }
}
