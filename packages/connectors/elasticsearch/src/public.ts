import {
  assertWithout,
  type BindingOptions,
  bindingOptions,
  type Collection,
  checkedConstructor,
  Materialization,
  type MaterializationFields,
  type MaterializationTask,
} from "@tailrace/pipeline"
import type { SearchConfig, SearchResource } from "./config.js"
import { elasticsearchMaterialization } from "./connector.js"
import type { FieldMapping } from "./field-mapping.js"

export type { FieldMapping }

/** A collection with the options of its index. */
export interface IndexOptions
  extends Omit<BindingOptions, "onIncompatibleSchemaChange">,
    Omit<typeof SearchResource.Encoded, "index" | "mappings"> {
  /** By field: a mapping with a `type` replaces the one that the schema gives, and one without adds to it. */
  readonly mappings?: Readonly<Record<string, FieldMapping>> | undefined
}

/** The options of `Elasticsearch.materialize`. */
export interface ElasticsearchMaterializeOptions extends MaterializationFields<typeof SearchConfig> {
  /** By the name to search: the collection that it holds. */
  readonly indices: Readonly<Record<string, Collection | IndexOptions>>
}

/** Elasticsearch and OpenSearch, as a destination. */
export const Elasticsearch = {
  /** Keeps indices of Elasticsearch or OpenSearch equal to collections, creating them as needed. */
  materialize: checkedConstructor(
    { connector: elasticsearchMaterialization, collection: "source", bindings: "indices" },
    (name: string, { indices, ...config }: ElasticsearchMaterializeOptions): MaterializationTask =>
      Materialization.make(name, elasticsearchMaterialization, {
        config,
        bindings: Object.entries(indices).map(([index, given], at) => {
          const options: IndexOptions = bindingOptions(given)
          const { mappings, settings, primaryShards, dynamic, dynamicTemplates, routing, dataStream, ...binding } =
            options
          assertWithout(name, binding, at, ["onIncompatibleSchemaChange"])
          const resource = { index, mappings, settings, primaryShards, dynamic, dynamicTemplates, routing, dataStream }
          return { ...binding, resource }
        }),
      }),
  ),
}
