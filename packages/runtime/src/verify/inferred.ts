import type { MaterializationTask } from "@tailrace/pipeline"
import type { ShardView } from "@tailrace/store"
import { INFERRED_SPACE, storedSchema } from "../shards/inference.js"

/** The task with its collections as wide as its destination has been made. */
export function withInferred(task: MaterializationTask, { state }: ShardView): MaterializationTask {
  const bindings = task.bindings.map((binding) => {
    const { collection } = binding.source
    const stored = collection.infers ? storedSchema(state, INFERRED_SPACE, collection.name) : undefined
    if (stored === undefined) return binding
    const widened = collection.withInferred(stored)
    return { ...binding, source: { ...binding.source, collection: widened } }
  })
  return { ...task, bindings }
}
