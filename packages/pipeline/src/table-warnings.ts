import type * as Effect from "effect/Effect"
import { Blocked, type Failure } from "./failure.js"
import type { Binding } from "./materialization.js"
import { untilBackfill, Warnings } from "./warnings.js"

// What destinations with tables say of the rows that are there already.

const backfill = (task: string, { collection }: Binding): string =>
  `tailrace backfill ${task} --collection ${collection.name}`

/** For new columns in a table with rows. */
export const warnOfUnfilled = (
  task: string,
  binding: Binding,
  columns: ReadonlyArray<string>,
): Effect.Effect<void, Failure> =>
  Warnings.raise(untilBackfill(binding.id), {
    message: `${binding.id} gets ${columns.join(", ")}, which its present rows have no values in`,
    remedy: `Run ${backfill(task, binding)} to fill them.`,
  })

/** A new binding may take over a table with rows in it, unless it would add its sums to theirs. */
export const adoptRows = (task: string, binding: Binding): Effect.Effect<void, Failure> =>
  binding.collection.readSchema.reducer.dependsOnHistory && !binding.deltaUpdates
    ? new Blocked({
        place: binding.id,
        message:
          "it has rows that this task's checkpoint does not account for, and reducing into them could count twice",
        remedy: "Empty the table, or write to another one.",
      })
    : Warnings.raise(untilBackfill(binding.id), {
        message: `${binding.id} has rows already; those whose keys the source lacks will stay`,
        remedy: `If they are to go, run ${backfill(task, binding)}, which empties the table first.`,
      })
