import {
  type CaptureTask,
  type Collection,
  type Failure,
  type SourceColumn,
  type Task,
  writtenBy,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { captureRequest } from "./shards/capture.js"

type Columns = ReadonlyArray<SourceColumn>
type Description = ReadonlyArray<Columns>

/** Asks a capture's source for the columns of each of its bindings. */
export const describeSource = (task: CaptureTask): Effect.Effect<Description, Failure> =>
  Effect.scoped(
    Effect.flatMap(
      captureRequest(task, "", undefined),
      (request) => task.connector.describe?.(request) ?? Effect.succeed([]),
    ),
  )

/** Follows a collection's fields back through the operators to their source. Each source is asked once at most. */
export function sourceColumnsIn(
  tasks: ReadonlyArray<Task>,
  describe: (task: CaptureTask) => Effect.Effect<Description>,
): (collection: Collection) => Effect.Effect<Columns> {
  const described = new Map<CaptureTask, Description>()

  const writtenAs = (task: Task, name: string): Effect.Effect<ReadonlyArray<Columns>> =>
    Effect.gen(function* () {
      if (task._tag === "Capture" && task.connector.describe !== undefined) {
        const description = described.get(task) ?? (yield* describe(task))
        described.set(task, description)
        return task.bindings.flatMap(({ target }, index) => (target.name === name ? [description[index] ?? []] : []))
      }
      if (task._tag !== "Derivation" || task.lineage === undefined) return [[]]
      const { source, fields, added = [] } = task.lineage
      const all = yield* columnsOf(source)
      const copied = fields?.map((field) => all.find(({ name }) => name === field) ?? { name: field, type: undefined })
      return [[...(copied ?? all).filter(({ name }) => !added.some((column) => column.name === name)), ...added]]
    })

  const columnsOf = ({ name, readSchema, writeSchema }: Collection): Effect.Effect<Columns> =>
    Effect.gen(function* () {
      const writers = tasks.filter((task) => writtenBy(task).some((target) => target.name === name))
      const [first = [], ...others] = (yield* Effect.forEach(writers, (task) => writtenAs(task, name))).flat()
      // A type holds only for values that every writer has in it, and that are neither reduced nor redacted.
      const keepsType = (column: SourceColumn): boolean =>
        others.every((columns) => columns.some(({ name, type }) => name === column.name && type === column.type)) &&
        !readSchema.reducer.dependsOnHistory &&
        !writeSchema.redacts(column.name)
      return first.map((column) => (keepsType(column) ? column : { ...column, type: undefined }))
    })

  return columnsOf
}
