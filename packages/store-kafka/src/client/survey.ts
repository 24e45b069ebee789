import { metadataV9, type ResponseError } from "@platformatic/kafka"
import type { Cluster } from "./cluster.js"
import { codeOf, refusalIn } from "./errors.js"

export interface Survey {
  /** The ids of the brokers that are up. */
  readonly brokers: ReadonlyArray<number>
  /** Of each topic that this user can see, by partition: the ids of the brokers that have a copy, up or down. */
  readonly topics: ReadonlyMap<string, ReadonlyArray<ReadonlyArray<number>>>
}

/** `null` stands for all topics, of which some may have no leader just now. */
export async function survey(cluster: Cluster, names: ReadonlyArray<string> | null): Promise<Survey> {
  const { brokers, topics } = await cluster.call({ any: `the topic ${names?.[0] ?? "list"}` }, (broker) =>
    metadataV9.api.async(broker, names && [...names], false).catch((error: ResponseError) => {
      if (codeOf(error) !== "UNKNOWN_TOPIC_OR_PARTITION" && !(names === null && refusalIn(error)?.canRetry)) throw error
      return error.response as metadataV9.MetadataResponse
    }),
  )
  const present = topics.filter(({ partitions }) => partitions.length > 0)
  return {
    brokers: brokers.map(({ nodeId }) => nodeId),
    topics: new Map(present.map(({ name, partitions }) => [name ?? "", partitions.map((one) => one.replicaNodes)])),
  }
}
