import { Blocked, blockedByAll, type Failure, type Pipeline } from "@tailrace/pipeline"
import { positionOf, type StoreReader, shardName } from "@tailrace/store"
import * as Effect from "effect/Effect"
import { manifestIn } from "./manifest.js"
import { shardsOf } from "./topology.js"

/** Refuses the edits to a pipeline that would make its stored state mean something else. */
export const checkEdits = (store: StoreReader, pipeline: Pipeline): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const storedShards = yield* store.shards
    const storedKeys = new Map((yield* manifestIn(store)).collections.map(({ name, key }) => [name, key.join(", ")]))
    const resharded = pipeline.tasks.flatMap((task) => {
      const wanted = new Set(shardsOf(task).map(shardName))
      const other = storedShards.find((shard) => shard.task === task.name && !wanted.has(shardName(shard)))
      if (other === undefined) return []
      const { count } = positionOf(other)
      const remedy = `Set shards back to ${count}, or rename it to derive it anew.`
      return [new Blocked({ place: task.name, message: `its state is kept in ${count} shards`, remedy })]
    })
    const rekeyed = pipeline.collections.flatMap(({ name, key }) => {
      const stored = storedKeys.get(name)
      if (stored === undefined || stored === key.join(", ")) return []
      const remedy = "Change the key back, or rename the collection to fill it anew."
      return [new Blocked({ place: name, message: `its documents were written with the key [${stored}]`, remedy })]
    })
    if (resharded.length + rekeyed.length > 0) return yield* blockedByAll([...resharded, ...rekeyed])
  })
