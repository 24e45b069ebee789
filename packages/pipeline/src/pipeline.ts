import { check } from "./check.js"
import type { Collection } from "./collection.js"
import { readBy, type Task, writtenBy } from "./task.js"

/** Tasks, and the collections between them. It is only a description: a runner runs it. */
export interface Pipeline {
  readonly _tag: "Pipeline"
  readonly collections: ReadonlyArray<Collection>
  readonly tasks: ReadonlyArray<Task>
}

/** Gathers tasks into a pipeline. The collections and derivations that they use come along by themselves. */
function make(...parts: ReadonlyArray<Task | Collection | Pipeline>): Pipeline {
  const collections = new Set<Collection>()
  const tasks = new Set<Task>()
  const add = (part: Task | Collection | Pipeline): void => {
    if (part._tag === "Pipeline") {
      for (const collection of part.collections) collections.add(collection)
      const isNew = (task: Task): boolean =>
        task._tag !== "Derivation" ||
        ![...tasks].some((known) => known._tag === "Derivation" && known.target === task.target)
      for (const task of part.tasks.filter(isNew)) tasks.add(task)
    } else if (part._tag === "Collection") {
      if (collections.has(part)) return
      collections.add(part)
      if (part.derivation !== undefined) add(part.derivation())
    } else if (!tasks.has(part)) {
      tasks.add(part)
      for (const collection of [...readBy(part), ...writtenBy(part)]) add(collection)
    }
  }
  parts.forEach(add)
  return { _tag: "Pipeline", collections: [...collections], tasks: [...tasks] }
}

export const Pipeline = { make, check }

export const isPipeline = (value: unknown): value is Pipeline =>
  typeof value === "object" && value !== null && "_tag" in value && value._tag === "Pipeline"
