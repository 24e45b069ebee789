import type { CaptureContext, State, StateSpace } from "@tailrace/pipeline"
import type { FileResource } from "./config.js"
import type { Progress } from "./origin.js"

/** All positions are in the state, so the checkpoint holds only the state's format. */
export type Checkpoint = { readonly format: number }
export const CHECKPOINT: Checkpoint = { format: 1 }

export type Context = CaptureContext<unknown, FileResource, Checkpoint>

type BindingState = {
  readonly backfill: number
  /** The options and schema that rows were read with. */
  readonly setup: string
  /** Counts the times that the source has been read from its start. */
  readonly reading: number
  /** What follows this reading: vanished rows are deleted, or, after a backfill, all the old ones first forgotten. */
  readonly owes: "sweep" | "purge" | null
}

/** How far a binding has come. Every change to it goes into the state, and so commits with the next emission. */
export class Position {
  readonly files: Map<string, Progress>
  own: BindingState
  private readonly stored: StateSpace<Progress>
  private readonly bindings: StateSpace<BindingState>

  constructor(
    state: State,
    private readonly collection: string,
    backfill: number,
  ) {
    this.stored = state.space(`files of ${collection}`)
    this.bindings = state.space("bindings")
    this.files = new Map(this.stored.scan())
    this.own = this.bindings.get(collection) ?? { backfill, setup: "", reading: 0, owes: null }
  }

  startOver(changed: Partial<BindingState>): void {
    for (const name of [...this.files.keys()]) this.remember(name, undefined)
    this.update({ ...changed, reading: this.own.reading + 1 })
  }

  update(changed: Partial<BindingState>): void {
    this.own = { ...this.own, ...changed }
    this.bindings.set(this.collection, this.own)
  }

  remember(name: string, progress: Progress | undefined): void {
    if (progress === undefined) {
      this.files.delete(name)
      this.stored.delete(name)
    } else {
      this.files.set(name, progress)
      this.stored.set(name, progress)
    }
  }
}
