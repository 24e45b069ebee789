import { positionOf, type Shard, shardLabel } from "@tailrace/store"
import type { Topic } from "./client/topic-settings.js"

const hashOf = (shard: Shard): string => shardLabel(shard).slice(-12)

/** The same for all of a task's shards. */
const taskHashOf = ({ task }: Shard): string => hashOf({ task, range: { begin: 0, end: 0 } })

/** What a store calls its topics and transactional ids. */
export class Names {
  readonly registry: Topic
  readonly mail: Topic

  constructor(private readonly prefix: string) {
    this.registry = { name: `${prefix}.registry`, partitions: 1, kind: "table" }
    this.mail = { name: `${prefix}.mail`, partitions: 1, kind: "mail" }
  }

  topicsOf(shard: Shard): Record<"state" | "journal" | "compacted", Topic> {
    const topic = (role: string, kind: Topic["kind"]): Topic => ({
      name: `${this.idOf(shard)}.${role}`,
      partitions: 1,
      kind,
    })
    return { state: topic("state", "table"), journal: topic("journal", "log"), compacted: topic("compacted", "table") }
  }

  /** It has a partition for each shard of the reading task. */
  shares(writer: Shard, reader: Shard): Topic {
    return {
      name: `${this.idOf(writer)}.shares.${taskHashOf(reader)}`,
      partitions: positionOf(reader).count,
      kind: "log",
    }
  }

  /** Whether a topic is of no use without the shard. */
  belongsTo(topic: string, shard: Shard): boolean {
    const isRead = topic.startsWith(`${this.prefix}.`) && topic.endsWith(`.shares.${taskHashOf(shard)}`)
    return isRead || topic.startsWith(`${this.idOf(shard)}.`)
  }

  /** The transactional id of a shard's owner. */
  idOf(shard: Shard): string {
    return `${this.prefix}.${shardLabel(shard)}`
  }
}
