import { isServing, originOf, readBy, type Task, writtenBy } from "@tailrace/pipeline"

/**
 * The collections that a materialization reads from a source that pushes, such as webhooks. The sender has been told
 * that its document is taken, and will never correct it. So one that a destination refuses is set aside by default,
 * where stopping would hold up all later ones for good.
 */
export function pushedTo(task: Task, tasks: ReadonlyArray<Task>): Set<string> {
  if (task._tag !== "Materialization" || isServing(task.connector)) return new Set()
  const pushing = tasks.filter((other) => other._tag === "Capture" && other.connector.standBy !== undefined)
  const pushed = new Set(pushing.flatMap(writtenBy).map(({ name }) => name))
  return new Set(readBy(task).flatMap((read) => (pushed.has(originOf(read).name) ? [read.name] : [])))
}
