import type { Collection, Failure, MaterializationTask } from "@tailrace/pipeline"
import type { Containers, DiscoveredTable } from "@tailrace/postgres"
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { LoadTarget } from "../load/target.js"
import type { UsageError } from "../usage-error.js"

/** Where a mirror's rows come from: its capture's name, and the slots that fill that one's source. */
export interface Origin {
  readonly capture: string
  readonly slots: ReadonlyArray<string>
}

/** A place that a command can write to, given only its URL. */
export interface Destination {
  /** How it wants a source's `json` and array columns. */
  readonly containers: Containers
  /** Fails if it cannot be reached, or is the source database, whose `instance` is given. */
  probe(sourceInstance: string): Effect.Effect<void, Failure | UsageError>
  /** Fails if the source's tables are filled from here, through one of these replication slots. */
  refuseLoop?(slots: ReadonlyArray<string>): Effect.Effect<void, Failure>
  mirror(
    task: string,
    tables: ReadonlyArray<readonly [DiscoveredTable, Collection]>,
    origin: Origin,
  ): MaterializationTask
  /** Forgets the task's checkpoint, and keeps its data. */
  release(task: string): Effect.Effect<void, Failure>
  /** Opens a table for `load`. */
  load(table: string): Effect.Effect<LoadTarget, Failure, Scope.Scope>
}
