import type { Document, JsonObject, Key, KeyRange, Projection } from "@tailrace/documents"
import type * as Effect from "effect/Effect"
import type * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import { type Collection, isCollection } from "./collection.js"
import type { ConfigFields } from "./config.js"
import type { Actions, ConnectorSpec } from "./connector.js"
import type { Failure } from "./failure.js"
import type { Inspection, InspectRequest } from "./inspection.js"
import { splitTaskOptions, type TaskOptions } from "./on-error.js"
import type { ReadCheckpoint, ReadOptions, Source } from "./source.js"
import type { State } from "./state.js"
import type { TriggerOptions } from "./triggers.js"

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
  readonly task: string
  readonly config: Config
  readonly bindings: ReadonlyArray<B>
}

/** What a connector is given to make its destination ready, or to remove it. */
export interface ApplyRequest<Config, Resource> extends MaterializationRequest<Config, Binding<Resource>> {
  /** Only list the actions. */
  readonly dryRun: boolean
}

/** What a materialization connector opens its transactor with. */
export interface OpenRequest<Config, Resource> extends MaterializationRequest<Config, Binding<Resource>> {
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
  readonly binding: number
  /** Remove all that the binding holds, before storing the rows. */
  readonly truncate: boolean
  /** At most one a key, except with delta updates. */
  readonly rows: ReadonlyArray<Row>
}

/** A key's new value, or its deletion. */
export interface Row {
  readonly key: Key
  readonly document: Document
  /** Remove the key. Never true for soft deletes or delta updates, whose documents have `_meta.op` `"d"` instead. */
  readonly deleted: boolean
}

/** A binding before its fields are selected. */
export interface ProposedBinding<Resource = unknown> {
  readonly resource: Resource
  readonly collection: Collection
  /** Each transaction's changes are appended, rather than reduced into one row a key. */
  readonly deltaUpdates: boolean
  readonly deletes: "hard" | "soft"
  /** A new value depends on the stored one, so the destination must be able to give whole documents back. */
  readonly loads: boolean
  readonly backfill: number
  /** The connector's options for single fields, by field. */
  readonly fieldConfig: ReadonlyMap<string, JsonObject>
}

/** A connector's answer to a proposed binding: the resource's path, and which fields it can take. */
export interface ValidatedBinding {
  /** Names the resource in the destination, such as a schema and a table. */
  readonly path: ReadonlyArray<string>
  constrain(projection: Projection): Constraint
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
  readonly reason: string
}

/** A projection that a binding writes, with the user's options for it. */
export interface Field extends Projection {
  readonly config: JsonObject
}

export interface SelectedFields {
  /** In the key's order. */
  readonly keys: ReadonlyArray<Field>
  readonly values: ReadonlyArray<Field>
  /** The whole document, if it is selected. */
  readonly document: Field | undefined
}

/** A collection on its way into one resource of a destination, with the fields that were selected. */
export interface Binding<Resource = unknown> extends ProposedBinding<Resource>, SelectedFields {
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

/** Which of a collection's fields a destination gets. */
export interface FieldOptions<F extends string = string> {
  /** Selects by depth: 1 (the default) for top-level fields, `true` for every leaf, `false` for none. */
  readonly recommended?: boolean | number | undefined
  /** Fields to select in any case: a list, or each with the connector's options for it. */
  readonly include?: ReadonlyArray<F> | { readonly [Name in F]?: JsonObject } | undefined
  readonly exclude?: ReadonlyArray<F> | undefined
  /** Also selects `flow_document`, `flow_published_at` and `_meta/op`, as Flow does. The default is false. */
  readonly metadata?: boolean | undefined
}

/**
 * What happens when the destination holds a selected field in a form that does not fit:
 * - `abort`, `disableTask`: the task stops, and nothing is changed.
 * - `disableBinding`: that binding is left as it is, with a warning, and the others go on.
 * - `backfill`: its resource is emptied, changed to fit, and filled again from the collection's start.
 */
export type OnIncompatibleSchemaChange = "abort" | "backfill" | "disableBinding" | "disableTask"

/** The options that every connector's bindings share. */
export interface BindingOptions extends ReadOptions {
  readonly source: Collection
  readonly fields?: FieldOptions | undefined
  /** Appends each transaction's changes instead of keeping one row a key. The default is false. */
  readonly deltaUpdates?: boolean | undefined
  /** `hard` (the default) removes a deleted row; `soft` keeps it, with `_meta/op` set to `d`. */
  readonly deletes?: "hard" | "soft" | undefined
  /** The default is the task's. */
  readonly onIncompatibleSchemaChange?: OnIncompatibleSchemaChange | undefined
}

export interface MaterializationBinding {
  readonly resource: unknown
  readonly source: Source
  readonly fields: FieldOptions
  readonly deltaUpdates: boolean
  readonly deletes: "hard" | "soft"
  readonly onIncompatibleSchemaChange: OnIncompatibleSchemaChange
}

/** A materialization, as a part of a pipeline. */
export interface MaterializationTask extends TaskOptions {
  readonly _tag: "Materialization"
  readonly name: string
  readonly connector: MaterializationConnector
  /** As the user wrote it; it is decoded whenever the task starts. */
  readonly config: unknown
  readonly bindings: ReadonlyArray<MaterializationBinding>
  /** As the user wrote them. */
  readonly triggers?: ReadonlyArray<unknown> | undefined
  /** The image by which a catalog named the connector. */
  readonly image?: string | undefined
}

/** Each field of a materialization connector's config as users write it, and the options that all such tasks have. */
export type MaterializationFields<S extends Schema.Schema.AnyNoContext> = ConfigFields<S> & {
  /** Webhooks to call after each transaction that the destination commits. */
  readonly triggers?: ReadonlyArray<TriggerOptions> | undefined
}

export interface MaterializationOptions {
  readonly config: unknown
  readonly bindings: ReadonlyArray<BindingOptions & { readonly resource: unknown }>
  /** For the bindings that do not say. The default is `abort`. */
  readonly onIncompatibleSchemaChange?: OnIncompatibleSchemaChange | undefined
}

/** Tasks that write a destination. */
export const Materialization = {
  /** Makes a task of a materialization connector. */
  make: <Config, Resource>(
    name: string,
    connector: MaterializationConnector<Config, Resource>,
    { config, bindings, onIncompatibleSchemaChange: usual = "abort" }: MaterializationOptions,
  ): MaterializationTask => ({
    _tag: "Materialization",
    name,
    connector,
    ...splitTaskOptions(config, ["triggers"]),
    bindings: bindings.map(
      ({
        resource,
        source,
        fields = {},
        deltaUpdates = false,
        deletes = "hard",
        onIncompatibleSchemaChange = usual,
        ...read
      }) => ({
        resource,
        source: { ...read, collection: source },
        fields,
        deltaUpdates: deltaUpdates || connector.deltaOnly === true,
        deletes,
        onIncompatibleSchemaChange,
      }),
    ),
  }),
}

/** Wherever a binding is wanted, a bare collection stands for one with the default options. */
export const bindingOptions = <Options extends BindingOptions>(
  given: Collection | Options,
): Options | BindingOptions => (isCollection(given) ? { source: given } : given)
