import { setTimeout as sleep } from "node:timers/promises"
import { ConfigResourceTypes, deleteTopicsV6, describeConfigsV4 } from "@platformatic/kafka"
import { Blocked, type Warning } from "@tailrace/pipeline"
import type { Cluster } from "./cluster.js"
import { createTopic, USUAL_COPIES } from "./create-topic.js"
import { survey } from "./survey.js"
import {
  COMPRESSION,
  describe,
  KINDS,
  MIN_IN_SYNC,
  type Settings,
  TOMBSTONE_MILLIS,
  type Topic,
  UNREADABLE,
} from "./topic-settings.js"

/** If it `isExpected`, it is given a moment to reach the broker that is asked. */
export async function topicExists(cluster: Cluster, name: string, isExpected = false): Promise<boolean> {
  for (let attempts = isExpected ? 20 : 1; !(await survey(cluster, [name])).topics.has(name); await sleep(100))
    if (--attempts === 0) return false
  return true
}

export const listTopics = async (cluster: Cluster): Promise<Array<string>> => [
  ...(await survey(cluster, null)).topics.keys(),
]

/**
 * Creates the topics that are missing, and refuses those whose settings would lose data. It gives a warning for each
 * that was there already, and has fewer copies than a new one would get.
 */
export async function ensureTopics(cluster: Cluster, topics: ReadonlyArray<Topic>): Promise<Array<Warning>> {
  const found = await survey(
    cluster,
    topics.map(({ name }) => name),
  )
  const wanted = cluster.address.replication ?? Math.min(USUAL_COPIES, found.brokers.length)
  const warnings: Array<Warning> = []
  for (const topic of topics) {
    const partitions = found.topics.get(topic.name)
    if (partitions === undefined) {
      if (!(await createTopic(cluster, topic))) await check(cluster, topic, topic.partitions)
      continue
    }
    const inSync = await check(cluster, topic, partitions.length)
    const copies = Math.min(...partitions.map((replicas) => replicas.length))
    const warn = (message: string, remedy: string): number =>
      warnings.push({ place: `topic ${topic.name}`, message, remedy })
    if (copies < wanted) {
      const remedy = `Raise it to ${wanted} with kafka-reassign-partitions.sh, or accept it with the option replication=${copies} in --store.`
      warn(`its replication factor is only ${copies}, so losing a broker may lose commits`, remedy)
    } else if (wanted > 2 && inSync < 2)
      warn(`it has ${MIN_IN_SYNC}=1, so losing a broker may lose commits`, `Give it ${MIN_IN_SYNC}=2.`)
  }
  return warnings
}

/** Gives how many copies must have a write before it is answered. */
async function check(cluster: Cluster, { name, partitions, kind }: Topic, found: number): Promise<number> {
  const needed: Settings = KINDS[kind].needed
  const resource = {
    resourceType: ConfigResourceTypes.TOPIC,
    resourceName: name,
    configurationKeys: [...Object.keys(needed), COMPRESSION, MIN_IN_SYNC],
  }
  const { results } = await cluster.call({ any: `the topic ${name}` }, (broker) =>
    describeConfigsV4.api.async(broker, [resource], false, false),
  )
  const configs = results[0]?.configs ?? []
  const codec = configs.find(({ name }) => name === COMPRESSION)?.value ?? ""
  if (UNREADABLE.includes(codec)) {
    const message = `the topic ${name} has ${COMPRESSION}=${codec}, which Tailrace cannot read`
    throw new Blocked({ place: cluster.address.place, message, remedy: `Give it ${COMPRESSION}=producer.` })
  }
  const unfit = configs
    .filter(({ name }) => name in needed)
    .filter(({ name, value }) =>
      name === "delete.retention.ms" ? Number(value) < TOMBSTONE_MILLIS : value !== needed[name],
    )
  const faults = [
    ...unfit.map(({ name, value }) => `${name}=${value}`),
    ...(found < partitions ? [`${found} partition(s)`] : []),
  ]
  if (faults.length === 0) return Number(configs.find(({ name }) => name === MIN_IN_SYNC)?.value)
  throw new Blocked({
    place: cluster.address.place,
    message: `the topic ${name} has ${faults.join(", ")}, with which it would lose data`,
    remedy: `Give it ${partitions} partition(s) and ${describe(needed)}.`,
  })
}

export async function deleteTopic(cluster: Cluster, name: string): Promise<void> {
  await cluster.call({ controller: `the topic ${name}` }, (controller) =>
    deleteTopicsV6.api.async(controller, [{ name }], 20_000),
  )
}
