import * as Effect from "effect/Effect"
import { Blocked, blockedByAll, type Failure } from "./failure.js"
import type { Binding } from "./materialization.js"
import type { ReadCheckpoint } from "./source.js"
import { type Warning, Warnings } from "./warnings.js"

// Two tasks that write one table overwrite each other's rows, and a truncation by one empties it for both. The
// checkpoints that a destination keeps say which task writes which table, so the second is refused.

/** A checkpoint as a destination stores it. From a start until the first commit, `claims` lists its task's bindings. */
export type ClaimingCheckpoint = ReadCheckpoint & { readonly claims?: ReadonlyArray<string> }

/** A row of a destination's checkpoints table. */
export interface TaskCheckpoint {
  readonly task: string
  readonly checkpoint: ClaimingCheckpoint | null
  /** The statement that removes it. */
  readonly removal: string
}

/** The ids of the bindings that a checkpoint's task writes. */
export const claimsIn = (checkpoint: ClaimingCheckpoint | null): ReadonlyArray<string> =>
  checkpoint?.claims ?? Object.entries(checkpoint?.reads ?? {}).flatMap(([id, read]) => (read?.retired ? [] : id))

export const withClaims = (
  checkpoint: ReadCheckpoint | undefined,
  bindings: ReadonlyArray<Pick<Binding, "id">>,
): ClaimingCheckpoint => ({ reads: {}, ...checkpoint, claims: bindings.map(({ id }) => id) })

/** The checkpoint that the runtime gave, if it has given any. */
export function withoutClaims(stored: ClaimingCheckpoint | null | undefined): ReadCheckpoint | undefined {
  if (stored?.claims === undefined) return stored ?? undefined
  const { claims, ...checkpoint } = stored
  return Object.keys(checkpoint.reads).length === 0 ? undefined : checkpoint
}

/** Which other tasks write the tables of one task. */
export class SharedTables {
  private readonly own: ReadonlySet<string>
  private readonly others = new Map<string, TaskCheckpoint>()

  /** A task that has left this pipeline, as by being renamed, gives up its tables. */
  constructor(
    { task, formerTasks = [] }: { readonly task: string; readonly formerTasks?: ReadonlyArray<string> | undefined },
    checkpoints: ReadonlyArray<TaskCheckpoint>,
  ) {
    this.own = new Set(checkpoints.flatMap((row) => (row.task === task ? claimsIn(row.checkpoint) : [])))
    for (const row of checkpoints) {
      if (row.task === task || formerTasks.includes(row.task)) continue
      for (const id of claimsIn(row.checkpoint)) this.others.set(id, row)
    }
  }

  isShared({ id }: Binding): boolean {
    return this.others.has(id)
  }

  /** Refuses a newcomer. Tasks that share a table already, or that only append to it, go on under a warning. */
  admit(bindings: ReadonlyArray<Binding>): Effect.Effect<void, Failure> {
    const warnings = bindings.flatMap((binding) => this.warningOf(binding) ?? [])
    return Effect.zipRight(this.refuseNewcomers(bindings), Warnings.report("shared tables", warnings))
  }

  refuseNewcomers(bindings: ReadonlyArray<Binding>): Effect.Effect<void, Blocked> {
    const newcomers = bindings.filter(({ id, deltaUpdates }) => !deltaUpdates && !this.own.has(id))
    return this.refuse(newcomers, "and two tasks would overwrite each other's rows")
  }

  refuseEmptying(bindings: ReadonlyArray<Binding>): Effect.Effect<void, Blocked> {
    return this.refuse(bindings, "so emptying it would remove that task's rows too")
  }

  private refuse(bindings: ReadonlyArray<Binding>, why: string): Effect.Effect<void, Blocked> {
    const faults = bindings.flatMap((binding) => {
      const { place, message, remedy = "" } = this.warningOf(binding) ?? {}
      return message === undefined ? [] : new Blocked({ place, message: `${message}, ${why}`, remedy })
    })
    return faults.length === 0 ? Effect.void : Effect.fail(blockedByAll(faults))
  }

  private warningOf({ id }: Binding): Warning | undefined {
    const other = this.others.get(id)
    return (
      other && {
        place: id,
        message: `the task ${other.task} writes this table`,
        remedy: `Write to another table, schema or database. If that task is gone for good, run ${other.removal};`,
      }
    )
  }
}
