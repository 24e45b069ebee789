import type { Document, JsonObject, Key, KeyRange, Projection } from "@tailrace/documents"
import type * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Collection } from "./collection.js"
import type { Actions, ConnectorSpec } from "./connector.js"
import type { Failure } from "./failure.js"
import type { Inspection, InspectRequest } from "./inspection.js"
import type { ReadCheckpoint } from "./source.js"
import type { SourceColumn } from "./source-columns.js"
import type { State } from "./state.js"
import type { Warning } from "./warnings.js"

/** Keeps a destination equal to the reduction of collections. At each start: `validate`, `apply`, then `open`. */
export interface MaterializationConnector<Config = unknown, Resource = unknown>
  extends ConnectorSpec<Config, Resource> {
  /** Its destination can only be appended to, so every binding has delta updates. */
  readonly deltaOnly?: boolean
  /** Says, for each binding in order, where it goes and which of its projections may go there. Changes nothing. */
  validate(
    request: MaterializationRequest<Config, ProposedBinding<Resource>>,
  ): Effect.Effect<ReadonlyArray<ValidatedBinding>, Failure, Scope.Scope>
  /** Makes the destination ready for the bindings. It must be safe to repeat. */
  apply(request: ApplyRequest<Config, Resource>): Effect.Effect<Actions, Failure, Scope.Scope>
  /** Removes the bindings' resources and the task's checkpoints from the destination. */
  delete(request: ApplyRequest<Config, Resource>): Effect.Effect<Actions, Failure, Scope.Scope>
  /** Starts a shard's transactions. Closing the scope abandons the one that is open. */
  open(request: OpenRequest<Config, Resource>): Effect.Effect<Transactor, Failure, Scope.Scope>
  /** Opens the destination for `tailrace verify`, fencing nobody off. Without it, the task cannot be verified. */
  inspect?(request: InspectRequest<Config, Resource>): Effect.Effect<Inspection, Failure, Scope.Scope>
}

/** A materialization's decoded config and bindings. */
export interface MaterializationRequest<Config, B> {
  /** The task's name. */
  readonly task: string
  /** Its options, as the connector's `config` schema decodes them. */
  readonly config: Config
  /** What to write, and from which collections. */
  readonly bindings: ReadonlyArray<B>
}

/** What a connector is given to make its destination ready, or to remove it. */
export interface ApplyRequest<Config, Resource> extends MaterializationRequest<Config, Binding<Resource>> {
  /** Only list the actions. */
  readonly dryRun: boolean
  /** The columns that a collection's fields have at its source, as far as that is known. It may ask the source. @internal */
  readonly sourceColumns?: ((collection: Collection) => Effect.Effect<ReadonlyArray<SourceColumn>>) | undefined
  /** The tasks that have run in this pipeline, and have left it. @internal */
  readonly formerTasks?: ReadonlyArray<string> | undefined
}

/** What a materialization connector opens its transactor with. */
export interface OpenRequest<Config, Resource> extends MaterializationRequest<Config, Binding<Resource>> {
  /** Tells this pipeline from others with the same task names. @internal */
  readonly pipelineId?: string | undefined
  /** The tasks that have run in this pipeline, and have left it. @internal */
  readonly formerTasks?: ReadonlyArray<string> | undefined
  /** Fails for a checkpoint that the runtime cannot resume from. Asked first, it spares the owner that can. @internal */
  readonly admit?: ((checkpoint: ReadCheckpoint | undefined) => Effect.Effect<void, Failure>) | undefined
  /** The key hashes that this shard owns. */
  readonly range: KeyRange
  /** What is written to it before `commit` returns commits with the runtime's checkpoint. */
  readonly state: State
  /**
   * Given only if the task sets bad documents aside. Call it from `store` or `acknowledge` for a row that the
   * destination refuses, instead of failing. It throws a `Failure` if the row cannot be set aside.
   */
  readonly reject?: ((binding: number, row: Row, reason: string) => void) | undefined
}

/**
 * A shard's transactions. Calls never overlap, and come in this order:
 *
 *     acknowledge, then for each transaction: load* prepare store (load* store)* commit acknowledge
 *
 * A transaction has several `store` rounds only if it is too large for memory. Any failure abandons it.
 * A connector follows one of three patterns:
 * - **The destination is authoritative.** `open` fences off earlier owners and returns `restored`; `commit` writes
 *   the checkpoint in the same transaction as the data. Exactly once.
 * - **The runtime is authoritative, with direct writes.** `store` changes the destination. At least once, which is
 *   as good as once where the last write wins.
 * - **The runtime is authoritative, with an idempotent apply.** `store` stages, in `state` or elsewhere, and
 *   `acknowledge` applies what was staged. Exactly once.
 */
export interface Transactor {
  /** Given only by an authoritative destination: the checkpoint it holds, which is `undefined` at first. */
  readonly restored?: { readonly checkpoint: ReadCheckpoint | undefined }
  /** The ids of the bindings whose destination is new and empty, and which so read their collection from its start. */
  readonly startsOver?: ReadonlyArray<string>
  /**
   * The stored documents of those keys that have one, in any order. It must reflect every earlier `store`, those of
   * the open transaction too. It is called only for bindings whose `loads` is true.
   */
  load(binding: number, keys: ReadonlyArray<Key>): Effect.Effect<ReadonlyArray<Document>, Failure>
  /** Begins the store phase. */
  readonly prepare?: Effect.Effect<void, Failure>
  /** Writes one round of the open transaction. */
  store(writes: ReadonlyArray<Write>): Effect.Effect<void, Failure>
  /** Ends the store phase. The runtime's own commit follows. */
  commit?(checkpoint: ReadCheckpoint): Effect.Effect<void, Failure>
  /** The runtime's commit is durable. After a restart it is called again for the same commit. */
  readonly acknowledge?: Effect.Effect<void, Failure>
  /**
   * Called between transactions, and followed by a commit of `state` and an `acknowledge`, when the destination has
   * all that its sources held: after a start or a truncation, and before a run that ends when idle does so.
   */
  readonly settle?: Effect.Effect<void, Failure>
  /** Called as `settle` is, but on a timer. */
  readonly tick?: { readonly everyMillis: number; readonly run: Effect.Effect<void, Failure> }
}

/** One binding's share of a `store` round. */
export interface Write {
  /** Its place in the request's `bindings`. */
  readonly binding: number
  /** Remove all that the binding holds, before storing the rows. */
  readonly truncate: boolean
  /** At most one a key, except with delta updates. */
  readonly rows: ReadonlyArray<Row>
}

/** A key's new value, or its deletion. */
export interface Row {
  /** The values of the collection's key. */
  readonly key: Key
  /** The key's whole value, from which each field's `extract` takes its own. */
  readonly document: Document
  /** Remove the key. Never true for soft deletes or delta updates, whose documents have `_meta.op` `"d"` instead. */
  readonly deleted: boolean
}

/** A binding before its fields are selected. */
export interface ProposedBinding<Resource = unknown> {
  /** Its options, as the connector's `resource` schema decodes them. */
  readonly resource: Resource
  /** The collection that it holds. */
  readonly collection: Collection
  /** Each transaction's changes are appended, rather than reduced into one row a key. */
  readonly deltaUpdates: boolean
  /** `hard` removes a deleted row; `soft` keeps it, with `_meta/op` set to `d`. */
  readonly deletes: "hard" | "soft"
  /** A new value depends on the stored one, so the destination must be able to give whole documents back. */
  readonly loads: boolean
  /** The user raises it to have the resource filled again. */
  readonly backfill: number
  /** The connector's options for single fields, by field. */
  readonly fieldConfig: ReadonlyMap<string, JsonObject>
}

/** A connector's answer to a proposed binding: the resource's path, and which fields it can take. */
export interface ValidatedBinding {
  /** Names the resource in the destination, such as a schema and a table. */
  readonly path: ReadonlyArray<string>
  /** Says whether the resource can, or must, hold a field. */
  constrain(projection: Projection): Constraint
  /**
   * The name by which the resource tells a field from others, such as its lower case; `undefined` if no field may have
   * this name. An inferred field that cannot have a name of its own is stored in `_extra`.
   */
  readonly storedName?: ((field: string) => string | undefined) | undefined
  /** `apply` knows what to do with a binding that `rebuilds`. Without it, an unsatisfiable field stops the task. */
  readonly canRebuild?: boolean | undefined
}

/** What a connector says of one field that it is offered. */
export interface Constraint {
  /**
   * - `fieldRequired`: this projection must be selected.
   * - `locationRequired`: some projection of its location must be.
   * - `recommended`, `optional`: it may be; the first is selected by default.
   * - `forbidden`: it may not be.
   * - `unsatisfiable`: the destination holds it in a form that does not fit.
   */
  readonly type: "fieldRequired" | "locationRequired" | "recommended" | "optional" | "forbidden" | "unsatisfiable"
  /** Shown to the user whose selection goes against it. */
  readonly reason: string
}

/** A projection that a binding writes, with the user's options for it. */
export interface Field extends Projection {
  /** What `fields.include` gives for it. */
  readonly config: JsonObject
  /** Inference has just found it, so no row that is stored has a value for it. */
  readonly isNew?: boolean | undefined
}

export interface SelectedFields {
  /** In the key's order. */
  readonly keys: ReadonlyArray<Field>
  /** The selected fields besides the key's and the whole document. */
  readonly values: ReadonlyArray<Field>
  /** The whole document, if it is selected. */
  readonly document: Field | undefined
  /** Says which inferred fields have no column of their own, if any. @internal */
  readonly unplaced?: Warning | undefined
}

/** All that a binding writes, in order: its key's fields, its values, and the document. */
export const fieldsOf = ({ keys, values, document }: SelectedFields): Array<Field> =>
  document === undefined ? [...keys, ...values] : [...keys, ...values, document]

/** A collection on its way into one resource of a destination, with the fields that were selected. */
export interface Binding<Resource = unknown> extends ProposedBinding<Resource>, SelectedFields {
  /** Names the resource in the destination, as `validate` gave it. */
  readonly path: ReadonlyArray<string>
  /** Its entry in a checkpoint's `reads`. */
  readonly id: string
  /** Its place among the task's bindings, some of which may be disabled. */
  readonly index: number
  /**
   * Some of its fields are unsatisfiable, and the user has chosen `backfill` for that. `apply` must then empty the
   * resource, make it fit, and drop the binding's entry from the checkpoint.
   */
  readonly rebuilds: boolean
}

/** A path as people write it; a part with a dot or a quote in it is quoted, so that no two paths are spelled alike. */
export const bindingId = (path: ReadonlyArray<string>): string =>
  path.map((part) => (/[."]/.test(part) ? JSON.stringify(part) : part)).join(".")
