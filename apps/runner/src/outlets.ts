import { readFile } from "node:fs/promises"
import type { JsonObject } from "@tailrace/documents"
import {
  type Collection,
  type Failure,
  type FieldOptions,
  loadConfig,
  Materialization,
  type MaterializationConnector,
  type MaterializationTask,
  messageOf,
  suggest,
} from "@tailrace/pipeline"
import type { DiscoveredTable } from "@tailrace/postgres"
import * as Effect from "effect/Effect"
import type { Destination } from "./destinations.js"
import { UsageError } from "./usage-error.js"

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

type Options = Readonly<Record<string, string | number | boolean>>

const NUMBERS = ["backfill", "replicas", "maxFileBytes"]
const FILE_OPTIONS = ["uploadInterval", "maxFileBytes", "compression", "delimiter", "nullString", "header", "formulas"]

const wrong = (message: string, remedy: string): UsageError => new UsageError({ place: "destination", message, remedy })

/** Takes the query off a URL, as options. It throws. */
function splitOptions(url: string, known: ReadonlyArray<string>): readonly [address: string, options: Options] {
  const [address = "", query = ""] = url.split(/\?(.*)/s)
  const names = [...known, "backfill"]
  const options = [...new URLSearchParams(query)].map(([name, text]) => {
    if (!names.includes(name))
      throw wrong(
        "its query has an option that is not known",
        suggest(name, names, `The options are ${names.join(", ")}.`),
      )
    if (NUMBERS.includes(name) && !/^\d{1,15}$/.test(text)) throw wrong(`${name} is no whole number`, "Correct it.")
    if (name === "header" && !/^(?:true|false)$/.test(text))
      throw wrong("header is neither true nor false", "Correct it.")
    return [name, NUMBERS.includes(name) ? Number(text) : name === "header" ? text === "true" : text]
  })
  return [address, Object.fromEntries(options)]
}

function destinationOf<Config, Resource>(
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
        Effect.promise(() => import("./load/outlet.js")),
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

export async function elasticsearch(url: string): Promise<Destination> {
  const { elasticsearchMaterialization, reachCluster } = await import("@tailrace/elasticsearch")
  const [address, options] = splitOptions(url.replace(/^elasticsearch\+/, ""), ["ca", "replicas", "checkpointIndex"])
  const apiKey = address.includes("@") ? undefined : process.env.ELASTICSEARCH_API_KEY
  const config = { url: address, ...(apiKey && { apiKey }), ...options }
  const resourceOf = ({ name, mappings }: Output): unknown => ({ index: name, mappings })
  return destinationOf(elasticsearchMaterialization, config, resourceOf, reachCluster)
}

export async function gcs(url: string): Promise<Destination> {
  const { gcsCsvMaterialization, reachBucket } = await import("@tailrace/gcs")
  const [address, { keyFile = process.env.GOOGLE_APPLICATION_CREDENTIALS, ...options }] = splitOptions(url, [
    ...FILE_OPTIONS,
    "endpoint",
    "keyFile",
  ])
  const remedy = "Set GOOGLE_APPLICATION_CREDENTIALS to a service account's key file, or add ?keyFile=PATH."
  if (!keyFile) throw wrong("there are no credentials for the bucket", remedy)
  const credentialsJson = await readFile(String(keyFile), "utf8").catch(({ code }) => {
    throw wrong(`the key file cannot be read (${messageOf(code)})`, remedy)
  })
  const [bucket = "", ...prefix] = address.slice("gs://".length).split("/")
  const config = { bucket, prefix: prefix.join("/"), credentialsJson, ...options }
  return destinationOf(gcsCsvMaterialization, config, ({ name }) => ({ path: name }), reachBucket)
}

export async function csv(url: string): Promise<Destination> {
  const { csvMaterialization } = await import("@tailrace/gcs")
  const [directory, options] = splitOptions(url.replace(/^csv:(?:\/\/)?/, ""), FILE_OPTIONS)
  return destinationOf(csvMaterialization, { directory, ...options }, ({ name }) => ({ path: name }))
}
