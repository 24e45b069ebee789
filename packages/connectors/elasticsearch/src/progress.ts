import { Blocked, type Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { Mark } from "./markers.js"
import type { Target } from "./target.js"

/** How far a binding has come. It commits with the checkpoint. */
export type Progress = Mark & {
  /** The index that the checkpoint speaks of. */
  readonly uuid: string
  /** The last version that is known to have landed. It is behind `version` while documents are staged. */
  readonly applied: number
  /** What `applied` was when that index was still empty. */
  readonly blankAt: number
}

const outOfStep = (place: string, message: string, cause: string): Blocked =>
  new Blocked({ place, message, remedy: `${cause}, or run tailrace backfill for this task to build the index again.` })

/**
 * Compares what the data directory knows with what the cluster holds. It gives `known` itself where the binding can go
 * on, and a new start where its target is to be filled from the beginning of the collection.
 */
export const reconcile = (
  alias: string,
  known: Progress | undefined,
  mark: Mark | undefined,
  { lineage, uuid, isBlank }: Target,
): Effect.Effect<Progress, Failure> =>
  Effect.gen(function* () {
    const written = mark?.lineage === lineage ? mark.version : 0
    const { version = 0, applied = 0 } = known?.lineage === lineage ? known : {}
    if (written !== version && written !== applied) {
      return yield* written > applied
        ? outOfStep(
            alias,
            "it holds writes that this data directory does not know of",
            "The data directory was lost or restored from an older backup, or another runner has used a copy of it.\n" +
              "Run with the right --data-dir",
          )
        : outOfStep(
            alias,
            "the cluster has no record of the latest writes to it",
            "The cluster or its checkpoint index was deleted or restored from a backup.\nRestore a newer one",
          )
    }
    if (known?.uuid === uuid) return known
    if (!(yield* isBlank))
      return yield* outOfStep(alias, "its index is not the one that was last written", "Put that one back")
    if (known !== undefined)
      yield* Effect.logInfo(`${alias} has a new index, which is filled from the collection's start`)
    return { lineage, uuid, version: written, applied: written, blankAt: written }
  })
