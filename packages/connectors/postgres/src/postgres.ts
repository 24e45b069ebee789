import {
  type BindingOptions,
  bindingOptions,
  Capture,
  type CaptureTask,
  type Collection,
  type ConfigFields,
  checkedConstructor,
  isCollection,
  Materialization,
  type MaterializationFields,
  type MaterializationTask,
  type OnIncompatibleSchemaChange,
} from "@tailrace/pipeline"
import type { BatchConfig, BatchResource } from "./batch/config.js"
import { postgresBatchCapture, redshiftBatchCapture } from "./batch/connector.js"
import type { CaptureConfig } from "./capture/config.js"
import { postgresCapture } from "./capture/connector.js"
import type { MaterializeConfig } from "./materialize/config.js"
import { postgresMaterialization } from "./materialize/connector.js"
import { parseTableName } from "./sql.js"

/** A captured table's collection and options. */
export interface CapturedTableOptions {
  /** The collection that gets its rows. */
  readonly target: Collection
  /** Raise it to empty the collection and read the table again. The default is 0. */
  readonly backfill?: number | undefined
  /** Captures only its changes, and not the rows that it has already. */
  readonly skipBackfill?: boolean | undefined
  /** Tables of a higher priority are backfilled first. The default is 0. */
  readonly priority?: number | undefined
}

/** A polled table's or query's collection and options. */
export interface PolledTableOptions extends Omit<typeof BatchResource.Encoded, "name" | "schema" | "table"> {
  /** The collection that gets its rows. */
  readonly target: Collection
  /** Raise it to empty the collection and read from the start again. The default is 0. */
  readonly backfill?: number | undefined
}

/** A collection with the options of its table. */
export interface TableOptions extends BindingOptions {
  /** SQL to run in the transaction that creates the table, such as CREATE INDEX. */
  readonly afterCreate?: string | undefined
}

/** The options of `Postgres.poll` and `Redshift.poll`. */
export interface PostgresPollOptions extends ConfigFields<typeof BatchConfig> {
  /** By `table` or `schema.table`, or by any name for a template: the collection that gets its rows. */
  readonly tables: Readonly<Record<string, Collection | PolledTableOptions>>
}

/** The options of `Postgres.capture`. */
export interface PostgresCaptureOptions extends ConfigFields<typeof CaptureConfig> {
  /** By `table` or `schema.table`: the collection that gets its rows. */
  readonly tables: Readonly<Record<string, Collection | CapturedTableOptions>>
}

/** The options of `Postgres.materialize`. */
export interface PostgresMaterializeOptions extends MaterializationFields<typeof MaterializeConfig> {
  /** By `table` or `schema.table`: the collection that it holds. */
  readonly tables: Readonly<Record<string, Collection | TableOptions>>
  /** For the tables that do not say. The default is `abort`. */
  readonly onIncompatibleSchemaChange?: OnIncompatibleSchemaChange | undefined
}

const polling = (connector: typeof postgresBatchCapture) =>
  checkedConstructor(
    { connector: connector, collection: "target", bindings: "tables" },
    (name: string, { tables, ...config }: PostgresPollOptions): CaptureTask =>
      Capture.make(name, connector, {
        config,
        bindings: Object.entries(tables).map(([table, given]) => {
          const { target, backfill, ...options }: PolledTableOptions = isCollection(given) ? { target: given } : given
          return { target, backfill, resource: { name: table, schema: "public", ...parseTableName(table), ...options } }
        }),
      }),
  )

/** Amazon Redshift, as a source. */
export const Redshift = {
  /** Captures tables, views and queries by polling them on a schedule. */
  poll: polling(redshiftBatchCapture),
}

/** PostgreSQL, as a source and as a destination. */
export const Postgres = {
  /** Captures tables by logical replication: their present rows, and then every change. */
  capture: checkedConstructor(
    { connector: postgresCapture, collection: "target", bindings: "tables" },
    (name: string, { tables, ...config }: PostgresCaptureOptions): CaptureTask =>
      Capture.make(name, postgresCapture, {
        config,
        bindings: Object.entries(tables).map(([table, given]) => {
          const { target, backfill, ...options }: CapturedTableOptions = isCollection(given) ? { target: given } : given
          return { target, backfill, resource: { ...parseTableName(table), ...options } }
        }),
      }),
  ),

  /** Captures tables, views and queries by polling them on a schedule. It needs no logical replication. */
  poll: polling(postgresBatchCapture),

  /** Keeps tables equal to collections, creating them as needed. */
  materialize: checkedConstructor(
    {
      connector: postgresMaterialization,
      collection: "source",
      bindings: "tables",
      more: ["onIncompatibleSchemaChange"],
    },
    (
      name: string,
      { tables, onIncompatibleSchemaChange, ...config }: PostgresMaterializeOptions,
    ): MaterializationTask =>
      Materialization.make(name, postgresMaterialization, {
        config,
        onIncompatibleSchemaChange,
        bindings: Object.entries(tables).map(([table, given]) => {
          const { afterCreate, ...binding }: TableOptions = bindingOptions(given)
          return { ...binding, resource: { ...parseTableName(table), afterCreate } }
        }),
      }),
  ),
}
