import { createTopicsV7 } from "@platformatic/kafka"
import { Blocked, Transient } from "@tailrace/pipeline"
import type { Cluster } from "./cluster.js"
import { brokersWords, codeOf } from "./errors.js"
import { survey } from "./survey.js"
import { CLEAN_ELECTIONS, COMPRESSION, describe, KINDS, MIN_IN_SYNC, type Topic } from "./topic-settings.js"

export const USUAL_COPIES = 3

/** Managed brokers, such as MSK Express, fix these themselves. The caller checks what the topic has got. */
const MAY_BE_FIXED = [COMPRESSION, MIN_IN_SYNC, ...Object.keys(CLEAN_ELECTIONS)]

/** Creates a topic with as many of its settings as the broker's policy allows. Gives whether that was all of them. */
export async function createTopic(cluster: Cluster, topic: Topic): Promise<boolean> {
  const { name, partitions, kind } = topic
  const { needed, tuned } = KINDS[kind]
  const omitted = new Set<string>()
  // Kafka counts a broker that is restarting, so the usual number comes first, however many are up.
  for (let copies = cluster.address.replication ?? USUAL_COPIES; ; ) {
    const configs = Object.entries({
      ...needed,
      ...tuned,
      [COMPRESSION]: "producer",
      [MIN_IN_SYNC]: copies > 2 ? "2" : "1",
    })
      .map(([name, value]) => ({ name, value }))
      .filter(({ name }) => !omitted.has(name))
    const request = { name, numPartitions: partitions, replicationFactor: copies, assignments: [], configs }
    try {
      await cluster.call({ controller: `the topic ${name}` }, (controller) =>
        createTopicsV7.api.async(controller, [request], 20_000, false),
      )
      return omitted.size === 0
    } catch (cause) {
      const code = codeOf(cause) ?? ""
      if (code === "TOPIC_ALREADY_EXISTS") return true
      if (code === "INVALID_REPLICATION_FACTOR" && cluster.address.replication === undefined && copies > 1) {
        await requireFewerBrokers(cluster, name, copies--)
        continue
      }
      if (!/AUTHORIZATION|POLICY|INVALID_CONFIG/.test(code)) throw cause
      const sent = configs.map(({ name }) => name)
      const dropped = code.includes("AUTHORIZATION") ? [] : toOmit(sent, Object.keys(tuned), brokersWords(cause))
      if (dropped.length === 0) throw refused(cluster, topic, cause)
      for (const setting of dropped) omitted.add(setting)
    }
  }
}

/** Those that the broker names; else all that only tune; else all that it may fix itself. */
function toOmit(sent: ReadonlyArray<string>, tuned: ReadonlyArray<string>, words: string): Array<string> {
  const named = [...tuned, ...MAY_BE_FIXED].filter((name) => words.match(/[a-z.]*[a-z]/g)?.includes(name))
  const choices = [named, tuned, MAY_BE_FIXED].map((names) => names.filter((name) => sent.includes(name)))
  return choices.find((names) => names.length > 0) ?? []
}

/** With ZooKeeper only the brokers that are up count, but other topics' copies tell of those that are down. */
async function requireFewerBrokers(cluster: Cluster, name: string, copies: number): Promise<void> {
  const { brokers, topics } = await survey(cluster, null)
  const known = new Set([...brokers, ...[...topics.values()].flat(2)])
  if (known.size < copies) return
  throw new Transient({
    place: cluster.address.place,
    message: `the topic ${name} needs ${copies} copies, and only ${brokers.length} of the ${known.size} brokers are up`,
    remedy: `Start the others. To make do with fewer copies for good, give --store the option replication=${brokers.length}.`,
  })
}

function refused({ address }: Cluster, { name, partitions, kind }: Topic, cause: unknown): Blocked {
  const byHand = `create this one with ${partitions} partition(s) and ${describe(KINDS[kind].needed)}.`
  const [why, remedy] = codeOf(cause)?.includes("AUTHORIZATION")
    ? ["this user may not create it", `Grant it Create on the topics that begin with "${address.name}.", or ${byHand}`]
    : [
        "the broker's policy refuses it",
        `If it wants another number of copies, give --store the option replication. Otherwise ${byHand}`,
      ]
  const message = `the topic ${name} is missing, and ${why}: ${brokersWords(cause)}`
  return new Blocked({ place: address.place, message, remedy, cause })
}
