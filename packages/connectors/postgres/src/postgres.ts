import {
  type BindingOptions,
  bindingOptions,
  Capture,
  type CaptureTask,
  type Collection,
  type ConfigFields,
  isCollection,
  Materialization,
  type MaterializationTask,
} from "@tailrace/pipeline"
import type { CaptureConfig } from "./capture/config.js"
import { postgresCapture } from "./capture/connector.js"
import type { MaterializeConfig } from "./materialize/config.js"
import { postgresMaterialization } from "./materialize/connector.js"
import { parseTableName } from "./sql.js"

export interface CapturedTableOptions {
  readonly target: Collection
  /** Raise it to empty the collection and read the table again. The default is 0. */
  readonly backfill?: number | undefined
}

export interface PostgresCaptureOptions extends ConfigFields<typeof CaptureConfig> {
  /** By `table` or `schema.table`: the collection that gets its rows. */
  readonly tables: Readonly<Record<string, Collection | CapturedTableOptions>>
}

export interface PostgresMaterializeOptions extends ConfigFields<typeof MaterializeConfig> {
  /** By `table` or `schema.table`: the collection that it holds. */
  readonly tables: Readonly<Record<string, Collection | BindingOptions>>
}

export const Postgres = {
  /** Captures tables by logical replication: their present rows, and then every change. */
  capture: (name: string, { tables, ...config }: PostgresCaptureOptions): CaptureTask =>
    Capture.make(name, postgresCapture, {
      config,
      bindings: Object.entries(tables).map(([table, given]) => ({
        ...(isCollection(given) ? { target: given } : given),
        resource: parseTableName(table),
      })),
    }),

  /** Keeps tables equal to collections, creating them as needed. */
  materialize: (name: string, { tables, ...config }: PostgresMaterializeOptions): MaterializationTask =>
    Materialization.make(name, postgresMaterialization, {
      config,
      bindings: Object.entries(tables).map(([table, given]) => ({
        ...bindingOptions(given),
        resource: parseTableName(table),
      })),
    }),
}
