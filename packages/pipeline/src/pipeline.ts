import { isTagged } from "effect/Predicate"
import { check } from "./check.js"
import type { Collection } from "./collection.js"
import type { PipelineTest } from "./pipeline-test.js"
import { InvalidPipeline, type Problem } from "./problem.js"
import { readBy, type Task, writtenBy } from "./task.js"

/** Tasks, and the collections between them. It is only a description: a runner runs it. */
export interface Pipeline {
  /** @internal */
  readonly _tag: "Pipeline"
  /** Those that were given, and those that its tasks use. */
  readonly collections: ReadonlyArray<Collection>
  /** Its captures, derivations and materializations. */
  readonly tasks: ReadonlyArray<Task>
  /** What `tailrace test` runs. */
  readonly tests: ReadonlyArray<PipelineTest>
  /** For a pipeline that was read from files: the file and line of a problem. @internal */
  readonly locate?: (problem: Problem) => string | undefined
}

const TAGS = ["Capture", "Derivation", "Materialization", "Collection", "Test", "Pipeline"]

/** Gathers tasks into a pipeline. The collections and derivations that they use come along by themselves. */
function make(...parts: ReadonlyArray<Task | Collection | PipelineTest | Pipeline>): Pipeline {
  const collections = new Set<Collection>()
  const tasks = new Set<Task>()
  const tests = new Set<PipelineTest>()
  const add = (part: Task | Collection | PipelineTest | Pipeline): void => {
    if (!TAGS.some((tag) => isTagged(part, tag))) {
      const message = `${Array.isArray(part) ? "a list" : part === null ? "null" : typeof part} is no task, collection, test or pipeline`
      const remedy = "Give each part as an argument of its own."
      throw new InvalidPipeline({ problems: [{ subject: "Pipeline.make", path: [], message, remedy }] })
    }
    if (part._tag === "Test") {
      tests.add(part)
      for (const { collection } of part.steps) add(collection)
    } else if (part._tag === "Pipeline") {
      for (const test of part.tests) tests.add(test)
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
  return { _tag: "Pipeline", collections: [...collections], tasks: [...tasks], tests: [...tests] }
}

export const Pipeline = { make, check }

export const isPipeline = (value: unknown): value is Pipeline => isTagged(value, "Pipeline")
