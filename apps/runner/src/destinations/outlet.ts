import type { JsonObject } from "@tailrace/documents"
import {
  type Collection,
  type Failure,
  type FieldOptions,
  loadConfig,
  Materialization,
  type MaterializationConnector,
  type MaterializationTask,
} from "@tailrace/pipeline"
import type { DiscoveredTable } from "@tailrace/postgres"
import * as Effect from "effect/Effect"
import type { Destination } from "./destination.js"
import type { Options } from "./url-options.js"

/** A destination that has no tables, and so is written only by its materialization. */
export interface Outlet {
  /** Fails if its options are wrong, or it cannot be reached. */
  readonly probe: Effect.Effect<void, Failure>
  task(name: string, outputs: ReadonlyArray<Output>, backfill?: number): MaterializationTask
}

export interface Output {
  readonly name: string
  readonly source: Collection
  readonly fields: FieldOptions
  /** For a search index, where a column's type says more than its schema. */
  readonly mappings: JsonObject
}

export function destinationOf<Config, Resource>(
  connector: MaterializationConnector<Config, Resource>,
  { backfill: counter = 0, ...config }: Options,
  resourceOf: (output: Output) => unknown,
  reach: (config: Config) => Effect.Effect<void, Failure> = () => Effect.void,
): Destination {
  const outlet: Outlet = {
    probe: Effect.flatMap(loadConfig(connector.config, config, "options"), reach),
    task: (name, outputs, backfill = Number(counter)) =>
      Materialization.make(name, connector, {
        config,
        bindings: outputs.map((output) => ({
          source: output.source,
          fields: output.fields,
          backfill,
          resource: resourceOf(output),
        })),
      }),
  }
  return {
    containers: "nested",
    probe: () => outlet.probe,
    mirror: (task, tables) => outlet.task(task, tables.map(mirrored)),
    // What is kept at the destination is what stops a new mirror from writing over this one's.
    release: () => Effect.void,
    load: (table) =>
      Effect.flatMap(
        Effect.promise(() => import("../load/outlet.js")),
        (loaded) => loaded.openOutletTarget(outlet, table),
      ),
  }
}

const TEXT = { type: "text", fields: { keyword: { type: "keyword", ignore_above: 8191 } } }
const WHOLE = { type: "long", ignore_malformed: true }
const ITEM_MAPPINGS: JsonObject = {
  text: TEXT,
  varchar: TEXT,
  uuid: { type: "keyword" },
  int2: WHOLE,
  int4: WHOLE,
  int8: WHOLE,
}

function mirrored([{ schema, table, columns, key }, source]: readonly [DiscoveredTable, Collection]): Output {
  const arrays = columns.flatMap(({ name, type }) => {
    const mapping = ITEM_MAPPINGS[type.element?.builtIn ?? ""]
    return mapping === undefined || key.includes(name) ? [] : [[name, mapping]]
  })
  return {
    name: schema === "public" ? table : `${schema}_${table}`,
    source,
    fields: { recommended: false, include: columns.map(({ name }) => name) },
    mappings: Object.fromEntries(arrays),
  }
}
