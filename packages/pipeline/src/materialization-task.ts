import type { JsonObject } from "@tailrace/documents"
import { isRecord } from "effect/Predicate"
import type * as Schema from "effect/Schema"
import { type Collection, isCollection } from "./collection.js"
import type { ConfigFields } from "./config.js"
import { grouper } from "./group-by.js"
import { aPolicy, assertOptions, BINDING_RULES, checkedLater, checkedTask } from "./known-options.js"
import type { MaterializationConnector } from "./materialization.js"
import { splitTaskOptions, type TaskOptions } from "./on-error.js"
import type { ReadOptions, Source } from "./source.js"
import type { TriggerOptions } from "./triggers.js"

/** Which of a collection's fields a destination gets. */
export interface FieldOptions<F extends string = string> {
  /** Selects by depth: 1 (the default) for top-level fields, `true` for every leaf, `false` for none. */
  readonly recommended?: boolean | number | undefined
  /** Fields to select in any case: a list, or each with the connector's options for it. */
  readonly include?: ReadonlyArray<F> | { readonly [Name in F]?: JsonObject } | undefined
  /** Fields to leave out. */
  readonly exclude?: ReadonlyArray<F> | undefined
  /** Keys the destination by these fields. Each row is then the reduction of the documents that share their values. */
  readonly groupBy?: ReadonlyArray<F> | undefined
  /** Also selects `flow_document`, `flow_published_at` and `_meta/op`, as Flow does. The default is false. */
  readonly metadata?: boolean | undefined
}

/**
 * What happens when the destination holds a selected field in a form that does not fit:
 * - `abort`: the task stops, and nothing is changed.
 * - `disableBinding`: that binding is left as it is, with a warning, and the others go on.
 * - `backfill`: its resource is emptied, changed to fit, and filled again from the collection's start.
 */
export type OnIncompatibleSchemaChange = "abort" | "backfill" | "disableBinding"

/** The options that every connector's bindings share. */
export interface BindingOptions extends ReadOptions {
  /** The collection to read. */
  readonly source: Collection
  /** Which of its fields the destination gets. The default is the top-level ones. */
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
  /** Tells the kinds of task apart. */
  readonly _tag: "Materialization"
  /** Unique in its pipeline. Its checkpoint is kept by this name. */
  readonly name: string
  /** @internal */
  readonly connector: MaterializationConnector
  /** As the user wrote it; it is decoded whenever the task starts. @internal */
  readonly config: unknown
  /** @internal */
  readonly bindings: ReadonlyArray<MaterializationBinding>
  /** As the user wrote them. @internal */
  readonly triggers?: ReadonlyArray<unknown> | undefined
  /** The image by which a catalog named the connector. @internal */
  readonly image?: string | undefined
}

/** Each field of a materialization connector's config as users write it, and the options that all such tasks have. */
export type MaterializationFields<S extends Schema.Schema.AnyNoContext> = ConfigFields<S> & {
  /** Webhooks to call after each transaction that the destination commits. */
  readonly triggers?: ReadonlyArray<TriggerOptions> | undefined
}

/** The options of `Materialization.make`. */
export interface MaterializationOptions {
  /** What the connector's `config` schema takes, and `onError` and `triggers`. */
  readonly config: unknown
  /** Each with what the connector's `resource` schema takes, and the collection to read. */
  readonly bindings: ReadonlyArray<BindingOptions & { readonly resource: unknown }>
  /** For the bindings that do not say. The default is `abort`. */
  readonly onIncompatibleSchemaChange?: OnIncompatibleSchemaChange | undefined
}

/** Tasks that write a destination. */
export const Materialization = {
  /** Makes a task of a materialization connector. */
  make: checkedTask(
    { onIncompatibleSchemaChange: aPolicy },
    <Config, Resource>(
      name: string,
      connector: MaterializationConnector<Config, Resource>,
      { config, bindings, onIncompatibleSchemaChange: usual = "abort" }: MaterializationOptions,
    ): MaterializationTask => {
      const grouped = grouper(name)
      return {
        _tag: "Materialization",
        name,
        connector,
        ...splitTaskOptions(config, ["triggers"]),
        bindings: bindings.map((binding, index) => {
          assertOptions(name, { ...BINDING_RULES, resource: checkedLater }, binding, ["bindings", index])
          const {
            resource,
            source,
            fields = {},
            deltaUpdates = false,
            deletes = "hard",
            onIncompatibleSchemaChange = usual,
            ...read
          } = binding
          return {
            resource,
            source: grouped({ ...read, collection: source }, fields.groupBy),
            fields,
            deltaUpdates: deltaUpdates || connector.deltaOnly === true,
            deletes,
            onIncompatibleSchemaChange,
          }
        }),
      }
    },
  ),
}

/** Wherever a binding is wanted, a bare collection stands for one with the default options. */
export const bindingOptions = <Options extends BindingOptions>(
  given: Collection | Options,
): Options | BindingOptions => (isRecord(given) && !isCollection(given) ? given : { source: given as Collection })
