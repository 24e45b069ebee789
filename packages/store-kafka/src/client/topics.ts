import { setTimeout as sleep } from "node:timers/promises"
import {
  ConfigResourceTypes,
  createTopicsV7,
  deleteTopicsV6,
  describeConfigsV4,
  metadataV9,
  type ResponseError,
} from "@platformatic/kafka"
import { Blocked } from "@tailrace/pipeline"
import type { Cluster } from "./cluster.js"
import { codeOf } from "./errors.js"

type Settings = Readonly<Record<string, string>>

export interface Topic {
  readonly name: string
  readonly partitions: number
  readonly kind: keyof typeof KINDS
}

const HOUR = 3_600_000

/** How long a compacted topic keeps a deletion. A local copy that is older than half of it is made again. */
export const TOMBSTONE_MILLIS = 24 * HOUR

const CLEAN_ELECTIONS = { "unclean.leader.election.enable": "false" }

const COMPRESSION = "compression.type"
/** The client reads the snappy that a broker writes not at all, and zstd only from Node 22.15 on. */
const UNREADABLE = ["snappy", "zstd"]

/** Without the `needed` settings a topic loses data. The `tuned` ones only keep it small. */
const KINDS = {
  log: {
    needed: { ...CLEAN_ELECTIONS, "cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1" },
    tuned: { "segment.bytes": String(128 * 2 ** 20), "segment.ms": String(4 * HOUR) },
  },
  table: {
    needed: { ...CLEAN_ELECTIONS, "cleanup.policy": "compact", "delete.retention.ms": String(TOMBSTONE_MILLIS) },
    tuned: { "segment.bytes": String(128 * 2 ** 20), "segment.ms": String(4 * HOUR), "min.compaction.lag.ms": "60000" },
  },
  mail: {
    needed: { "cleanup.policy": "delete" },
    tuned: { "retention.ms": String(HOUR / 6), "segment.bytes": String(128 * 2 ** 20), "segment.ms": String(4 * HOUR) },
  },
} satisfies Record<string, { needed: Settings; tuned: Settings }>

const describe = (settings: Settings): string =>
  Object.entries(settings)
    .map(([name, value]) => `${name}=${value}`)
    .join(", ")

/** The number of brokers, and of partitions in each topic that this user can see. */
async function survey(
  cluster: Cluster,
  names: ReadonlyArray<string> | null,
): Promise<{ brokers: number; partitions: Map<string, number> }> {
  const { brokers, topics } = await cluster.call({ any: `the topic ${names?.[0] ?? "list"}` }, (broker) =>
    metadataV9.api.async(broker, names && [...names], false).catch((error: ResponseError) => {
      if (codeOf(error) !== "UNKNOWN_TOPIC_OR_PARTITION") throw error
      return error.response as metadataV9.MetadataResponse
    }),
  )
  const present = topics.filter(({ partitions }) => partitions.length > 0)
  return {
    brokers: brokers.length,
    partitions: new Map(present.map(({ name, partitions }) => [name ?? "", partitions.length])),
  }
}

/** If it `isExpected`, it is given a moment to reach the broker that is asked. */
export async function topicExists(cluster: Cluster, name: string, isExpected = false): Promise<boolean> {
  for (let attempts = isExpected ? 20 : 1; !(await survey(cluster, [name])).partitions.has(name); await sleep(100))
    if (--attempts === 0) return false
  return true
}

export const listTopics = async (cluster: Cluster): Promise<Array<string>> => [
  ...(await survey(cluster, null)).partitions.keys(),
]

/** Creates the topics that are missing, and refuses those whose settings would lose data. */
export async function ensureTopics(cluster: Cluster, topics: ReadonlyArray<Topic>): Promise<void> {
  const { brokers, partitions } = await survey(
    cluster,
    topics.map(({ name }) => name),
  )
  for (const topic of topics) {
    const found = partitions.get(topic.name)
    if (found === undefined) await create(cluster, topic, cluster.address.replication ?? Math.min(3, brokers))
    else await check(cluster, topic, found)
  }
}

async function create(cluster: Cluster, { name, partitions, kind }: Topic, copies: number): Promise<void> {
  const { needed, tuned } = KINDS[kind]
  const usual = { [COMPRESSION]: "producer", "min.insync.replicas": copies > 2 ? "2" : "1" }
  const settings = { ...needed, ...tuned, ...usual }
  const configs = Object.entries(settings).map(([name, value]) => ({ name, value }))
  const request = { name, numPartitions: partitions, replicationFactor: copies, assignments: [], configs }
  try {
    await cluster.call({ any: `the topic ${name}` }, (broker) =>
      createTopicsV7.api.async(broker, [request], 20_000, false),
    )
  } catch (cause) {
    const code = codeOf(cause) ?? ""
    if (code === "TOPIC_ALREADY_EXISTS") return
    if (!/AUTHORIZATION|POLICY|INVALID_CONFIG/.test(code)) throw cause
    throw new Blocked({
      place: cluster.address.place,
      message: `the topic ${name} is missing, and this user may not create it (${code})`,
      remedy: `Grant it Create on the topics that begin with "${cluster.address.name}.", or create this one with ${partitions} partition(s) and ${describe(needed)}.`,
      cause,
    })
  }
}

async function check(cluster: Cluster, { name, partitions, kind }: Topic, found: number): Promise<void> {
  const needed: Settings = KINDS[kind].needed
  const resource = {
    resourceType: ConfigResourceTypes.TOPIC,
    resourceName: name,
    configurationKeys: [...Object.keys(needed), COMPRESSION],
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
  if (faults.length === 0) return
  throw new Blocked({
    place: cluster.address.place,
    message: `the topic ${name} has ${faults.join(", ")}, with which it would lose data`,
    remedy: `Give it ${partitions} partition(s) and ${describe(needed)}.`,
  })
}

export async function deleteTopic(cluster: Cluster, name: string): Promise<void> {
  await cluster.call({ any: `the topic ${name}` }, (broker) => deleteTopicsV6.api.async(broker, [{ name }], 20_000))
}
