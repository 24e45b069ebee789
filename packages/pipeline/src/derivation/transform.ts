import type { Key } from "@tailrace/documents"
import type { Collection, FieldOf } from "../collection.js"
import type { ReadOptions } from "../source.js"
import type { Eventually } from "./task.js"

/** An output that deletes a key of the derived collection. `context.remove` makes it. */
export class Removal<KeyFields> {
  constructor(readonly key: KeyFields) {}
}

/** The fields of `A` that make up its key. A key given by pointer leaves them open. */
export type KeyFieldsOf<A, K extends string> = [K] extends [keyof A] ? Pick<A, K> : Partial<A>

/** What a transform gives: one output, any number of them, or none. */
// biome-ignore lint/suspicious/noConfusingVoidType: a transform that only changes state returns nothing
export type Outputs<Out, OutKey> = Out | Removal<OutKey> | Iterable<Out | Removal<OutKey>> | undefined | void

/** The durable value kept for one shuffle key. All of a derivation's transforms share it. */
export interface StateSlot<S> {
  /** The value, or `undefined` if there is none. Never change it: set a new one. */
  get(): S | undefined
  /** Replaces the value. */
  set(value: S): void
  /** Forgets the value. */
  delete(): void
}

/** What a transform gets besides its document. */
export interface TransformContext<OutKey, S> {
  /** The state of this document's shuffle key. It commits with the outputs. */
  readonly state: StateSlot<S>
  /** An output that deletes this key from the derived collection. Return it. */
  remove(key: OutKey): Removal<OutKey>
}

/** What `onTruncate` is given. */
export interface TruncateContext<OutKey, S> {
  /** Every shuffle key of this shard that has state. */
  readonly states: Iterable<readonly [key: Key, state: StateSlot<S>]>
  /** An output that deletes this key from the derived collection. Return it. */
  remove(key: OutKey): Removal<OutKey>
}

/** How one transform reads its source, and what it does with each change. */
export interface TransformOptions<In, InKey, Out, OutKey, S> extends ReadOptions {
  /**
   * Documents with equal shuffle keys reach one shard, in order, and share their state. Give fields, a function, or
   * `any` (the default), which goes by the source's own key.
   */
  readonly shuffle?: "any" | ReadonlyArray<FieldOf<In>> | ((document: In) => Key) | undefined
  /** Called for each new or changed document. */
  readonly run: (document: In, context: TransformContext<OutKey, S>) => Eventually<Outputs<Out, OutKey>>
  /** Called with the key of each deleted document. Without it, a delete stops the task rather than go unnoticed. */
  readonly onDelete?:
    | "ignore"
    | ((key: InKey, context: TransformContext<OutKey, S>) => Eventually<Outputs<Out, OutKey>>)
    | undefined
  /** Called on each shard when the source is emptied. Without it that stops the task, unless deletes are ignored. */
  readonly onTruncate?:
    | "ignore"
    | ((context: TruncateContext<OutKey, S>) => Eventually<Outputs<Out, OutKey>>)
    | undefined
}

/** A source and what to do with it. Its own types were checked by `from`, and are forgotten here. */
export interface Transform<Out, OutKey, S> {
  readonly source: Collection
  readonly options: TransformOptions<unknown, unknown, Out, OutKey, S>
}

/** What the `transforms` function of `Derivation.make` is given. */
export interface TransformBuilder<Out, K extends string, S> {
  /** Makes a transform that reads `source`. */
  from<In, InK extends string>(
    source: Collection<In, InK>,
    options: TransformOptions<In, KeyFieldsOf<In, InK>, Out, KeyFieldsOf<Out, K>, S>,
  ): Transform<Out, KeyFieldsOf<Out, K>, S>
  /** The derived collection, for a derivation that reads itself. */
  readonly self: Collection<Out, K>
}
