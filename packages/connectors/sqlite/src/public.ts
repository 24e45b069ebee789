import {
  type BindingOptions,
  bindingOptions,
  type Collection,
  checkedConstructor,
  Materialization,
  type MaterializationFields,
  type MaterializationTask,
  type OnIncompatibleSchemaChange,
} from "@tailrace/pipeline"
import type { SqliteConfig } from "./config.js"
import { sqliteMaterialization } from "./connector.js"

/** The options of `Sqlite.materialize`. */
export interface SqliteMaterializeOptions extends MaterializationFields<typeof SqliteConfig> {
  /** By table: the collection that it holds. */
  readonly tables: Readonly<Record<string, Collection | BindingOptions>>
  /** For the tables that do not say. The default is `abort`. */
  readonly onIncompatibleSchemaChange?: OnIncompatibleSchemaChange | undefined
}

/** SQLite, as a destination. */
export const Sqlite = {
  /** Keeps the tables of a SQLite file equal to collections, creating them as needed. */
  materialize: checkedConstructor(
    {
      connector: sqliteMaterialization,
      collection: "source",
      bindings: "tables",
      more: ["onIncompatibleSchemaChange"],
    },
    (name: string, { tables, onIncompatibleSchemaChange, ...config }: SqliteMaterializeOptions): MaterializationTask =>
      Materialization.make(name, sqliteMaterialization, {
        config,
        onIncompatibleSchemaChange,
        bindings: Object.entries(tables).map(([table, given]) => ({ ...bindingOptions(given), resource: { table } })),
      }),
  ),
}
