import { lookupKey } from "@tailrace/documents"
import type { DerivationTask } from "@tailrace/pipeline"
import type { Arrival } from "../shuffle/route.js"

/** Holds back the inputs of transforms that need only each key's last change, so that a busy key is worked on once. */
export class LatestInputs {
  /** The largest of the batches' averages, since any held input may have been replaced by a larger one. */
  private averageBytes = 0
  /** By transform, for those that qualify. */
  private readonly held: ReadonlyArray<Map<string | number, Arrival> | undefined>

  constructor(private readonly task: DerivationTask) {
    this.held = task.transforms.map(({ needsOnlyLatest, source }) =>
      needsOnlyLatest && !source.collection.readSchema.reducer.dependsOnHistory ? new Map() : undefined,
    )
  }

  get bytes(): number {
    return this.held.reduce((count, held) => count + (held?.size ?? 0), 0) * this.averageBytes
  }

  /** Gives the inputs that cannot wait, after those that must go before them. */
  sift(inputs: ReadonlyArray<Arrival>, bytes: number): ReadonlyArray<Arrival> {
    if (this.held.every((held) => held === undefined)) return inputs
    let due: Array<Arrival> = []
    for (const input of inputs) {
      const { read, change, fault } = input
      const held = this.held[read]
      if (held === undefined || fault !== undefined) due.push(input)
      else if (change.op === "truncate") due = due.concat(this.take(), input)
      else {
        held.set(lookupKey(this.task.transforms[read]?.source.collection.keyOf(change.document) ?? []), input)
      }
    }
    this.averageBytes = Math.max(this.averageBytes, bytes / Math.max(1, inputs.length))
    return due
  }

  take(): Array<Arrival> {
    const inputs = this.held.flatMap((held) => [...(held?.values() ?? [])])
    for (const held of this.held) held?.clear()
    this.averageBytes = 0
    return inputs
  }
}
