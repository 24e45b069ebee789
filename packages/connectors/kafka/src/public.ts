import {
  type BindingOptions,
  type Collection,
  type ConfigFields,
  isCollection,
  Materialization,
  type MaterializationTask,
} from "@tailrace/pipeline"
import type { KafkaConfig, KafkaResource } from "./config.js"
import { kafkaEndpoint } from "./connector.js"

/** A collection with the options of its topic. */
export interface TopicOptions
  extends Omit<BindingOptions, "deltaUpdates" | "deletes" | "onIncompatibleSchemaChange">,
    Omit<typeof KafkaResource.Encoded, "topic"> {}

/** The options of `Kafka.materialize`. */
export interface KafkaMaterializeOptions extends Omit<ConfigFields<typeof KafkaConfig>, "onError"> {
  /** By topic: the collection whose changes it holds. */
  readonly topics: Readonly<Record<string, Collection | TopicOptions>>
}

/** An endpoint for Kafka clients, as a destination. */
export const Kafka = {
  /** Lets any Kafka client read collections as topics, with `name` as its user and the token as its password. */
  materialize: (name: string, { topics, ...config }: KafkaMaterializeOptions): MaterializationTask =>
    Materialization.make(name, kafkaEndpoint, {
      config,
      bindings: Object.entries(topics).map(([topic, given]) => {
        const { partitionCount, onTruncate, ...binding }: TopicOptions = isCollection(given) ? { source: given } : given
        return { ...binding, resource: { topic, partitionCount, onTruncate } }
      }),
    }),
}
