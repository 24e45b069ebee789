import type { Change, Entry, Key, KeyRange, Publication } from "@tailrace/documents"
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Collection } from "../collection.js"
import type { Failure } from "../failure.js"
import type { TaskOptions } from "../on-error.js"
import type { Problem } from "../problem.js"
import type { Source } from "../source.js"
import type { Lineage } from "../source-columns.js"
import type { SqlDatabase } from "../sql.js"
import type { State } from "../state.js"

/** A plain, async or Effect result. Only the plain one is free of a fiber hop for each document. */
export type Eventually<A> = A | PromiseLike<A> | Effect.Effect<A, unknown>

/** A derivation as the runtime sees it. Typed transforms, aggregates, SQL and Flow modules all come down to this. */
export interface DerivationTask extends TaskOptions {
  readonly _tag: "Derivation"
  readonly name: string
  readonly target: Collection
  readonly shards: number
  readonly transforms: ReadonlyArray<TransformSpec>
  readonly lineage?: Lineage
  /** Faults in the definition that only its own kind can see. Called once its collections are known to be valid. */
  problems?(): ReadonlyArray<Problem>
  open(context: DeriverContext): Effect.Effect<Deriver, Failure, Scope.Scope>
}

export interface TransformSpec {
  /** Unique in the derivation. A renamed transform reads its source again. */
  readonly name: string
  readonly source: Source
  /** The key whose shard gets a put or a delete, or `everywhere` for all shards. Truncations always reach all. */
  readonly shuffle: ((change: Change) => Key) | "everywhere"
  /** Its result depends only on each source key's present value, so a change that another follows may be left out. */
  readonly needsOnlyLatest?: boolean
}

export interface DeriverContext {
  readonly range: KeyRange
  readonly state: State
  readonly sql: SqlDatabase
}

/** One shard's logic. Calls never overlap. Outputs may be lazy, so that one change can fan out beyond memory. */
export interface Deriver {
  /** All that it keeps is in its state, so a transaction may take any amount of input. */
  readonly holdsNoInput?: boolean
  /** Sets up what no rejected input may undo. A deriver that has it also calls it for itself. */
  prepare?(): void
  transform(input: Input): Eventually<Iterable<Entry>>
  /** Gives what has been held back. Called when a transaction ends, and within one that grows large. */
  flush?(): Eventually<Iterable<Entry>>
  /** Asked after each `flush`, which is called again for as long as this is true. */
  hasMore?(): boolean
}

/** A change, as one of a task's transforms or bindings receives it. */
export interface Input {
  /** The index of the transform or binding. */
  readonly read: number
  readonly change: Change
  readonly publication: Publication
  /** The change's place in its batch, which with `publication` gives its UUID. */
  readonly index: number
}
