import {
  assertWithout,
  type BindingOptions,
  bindingOptions,
  type Collection,
  type ConfigFields,
  checkedConstructor,
  Materialization,
  type MaterializationTask,
} from "@tailrace/pipeline"
import type { KafkaConfig, KafkaResource } from "./config.js"
import { kafkaEndpoint } from "./connector.js"

const LACKED = ["deltaUpdates", "deletes", "onIncompatibleSchemaChange"] as const

/** A collection with the options of its topic. */
export interface TopicOptions
  extends Omit<BindingOptions, (typeof LACKED)[number]>,
    Omit<typeof KafkaResource.Encoded, "topic"> {}

/** The options of `Kafka.materialize`. */
export interface KafkaMaterializeOptions extends Omit<ConfigFields<typeof KafkaConfig>, "onError" | "variant"> {
  /** By topic: the collection whose changes it holds. */
  readonly topics: Readonly<Record<string, Collection | TopicOptions>>
}

/** An endpoint for Kafka clients, as a destination. */
export const Kafka = {
  /** Lets any Kafka client read collections as topics, with `name` as its user and the token as its password. */
  materialize: checkedConstructor(
    { connector: kafkaEndpoint, collection: "source", bindings: "topics" },
    (name: string, { topics, ...config }: KafkaMaterializeOptions): MaterializationTask =>
      Materialization.make(name, kafkaEndpoint, {
        config,
        bindings: Object.entries(topics).map(([topic, given], at) => {
          const { partitionCount, onTruncate, ...binding }: TopicOptions = bindingOptions(given)
          assertWithout(name, binding, at, LACKED)
          return { ...binding, resource: { topic, partitionCount, onTruncate } }
        }),
      }),
  ),
}
