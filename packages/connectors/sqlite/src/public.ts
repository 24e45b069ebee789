import {
  type BindingOptions,
  bindingOptions,
  type Collection,
  Materialization,
  type MaterializationFields,
  type MaterializationTask,
} from "@tailrace/pipeline"
import type { SqliteConfig } from "./config.js"
import { sqliteMaterialization } from "./connector.js"

export interface SqliteMaterializeOptions extends MaterializationFields<typeof SqliteConfig> {
  /** By table: the collection that it holds. */
  readonly tables: Readonly<Record<string, Collection | BindingOptions>>
}

export const Sqlite = {
  /** Keeps the tables of a SQLite file equal to collections, creating them as needed. */
  materialize: (name: string, { tables, ...config }: SqliteMaterializeOptions): MaterializationTask =>
    Materialization.make(name, sqliteMaterialization, {
      config,
      bindings: Object.entries(tables).map(([table, given]) => ({ ...bindingOptions(given), resource: { table } })),
    }),
}
