import { splitRange } from "@tailrace/documents"
import { type Pipeline, readBy, type Task, writtenBy } from "@tailrace/pipeline"
import type { Placeable, Shard } from "@tailrace/store"

export const shardsOf = (task: Task): Array<Shard> =>
  splitRange(task._tag === "Derivation" ? task.shards : 1).map((range) => ({ task: task.name, range }))

export const placeablesOf = ({ tasks }: Pipeline): Array<Placeable> =>
  tasks.flatMap((task) => {
    const needsPrimary = task._tag === "Capture" && task.connector.standBy !== undefined
    return shardsOf(task).map((shard) => ({ ...shard, needsPrimary }))
  })

/** By collection name: the shards whose journals hold it. */
export type Writers = ReadonlyMap<string, ReadonlyArray<Shard>>

export function writersOf({ tasks }: Pipeline): Writers {
  const writers = new Map<string, Array<Shard>>()
  for (const task of tasks) {
    for (const name of new Set(writtenBy(task).map((collection) => collection.name))) {
      writers.set(name, [...(writers.get(name) ?? []), ...shardsOf(task)])
    }
  }
  return writers
}

/** A task, and all those whose output can reach it. */
export function upstreamOf(task: Task, tasks: ReadonlyArray<Task>): Set<Task> {
  const reached = new Set([task])
  for (const reader of reached) {
    const read = new Set(readBy(reader).map(({ name }) => name))
    for (const writer of tasks) if (writtenBy(writer).some(({ name }) => read.has(name))) reached.add(writer)
  }
  return reached
}
