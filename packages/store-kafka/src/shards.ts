import { Blocked, type Warning } from "@tailrace/pipeline"
import { type Shard, shardName, TailCache } from "@tailrace/store"
import type { Cluster } from "./client/cluster.js"
import { missing } from "./client/errors.js"
import { Partition } from "./client/partition.js"
import { deleteTopic, ensureTopics, listTopics, topicExists } from "./client/topics.js"
import { KafkaShard, type ShardSetting } from "./kafka-shard.js"
import { Names } from "./names.js"
import { type Registered, Registry } from "./registry.js"
import { COMMIT_KEY, type Commit } from "./state/changelog.js"

export interface KafkaStoreOptions {
  /** Where the local copies are kept. No two processes may share it. */
  readonly directory: string
  /** How long compacted batches stay in their topic. The default is a minute. */
  readonly graceMillis?: number
}

/** The shards that this process has had to do with. */
export class Shards {
  readonly names: Names
  readonly registry: Registry
  private readonly setting: ShardSetting
  private readonly known = new Map<string, Promise<KafkaShard>>()
  private readonly made = new Set<KafkaShard>()

  constructor(
    readonly cluster: Cluster,
    { directory, graceMillis = 60_000 }: KafkaStoreOptions,
  ) {
    this.names = new Names(cluster.address.name)
    this.registry = new Registry(cluster, this.names.registry.name)
    this.setting = { cluster, names: this.names, directory, graceMillis, tail: new TailCache() }
  }

  get(shard: Shard): Promise<KafkaShard> {
    const name = shardName(shard)
    const make = async (): Promise<KafkaShard> => {
      const made = new KafkaShard((await this.registry.find(shard)) ?? (await this.register(shard)), this.setting)
      this.made.add(made)
      return made
    }
    const found = this.known.get(name) ?? make()
    this.known.set(name, found)
    found.catch(() => this.known.delete(name))
    return found
  }

  /** A shard's topics are made once. If one is gone later, making it again would pass a loss for a fresh start. */
  async check(shard: Shard): Promise<{ readonly found: KafkaShard; readonly warnings: Array<Warning> }> {
    const [found, topics] = [await this.get(shard), Object.values(this.names.topicsOf(shard))]
    for (const { name } of topics) {
      if (!(await topicExists(this.cluster, name, true)))
        throw new Blocked({ place: this.cluster.address.place, ...missing(`the topic ${name}`) })
    }
    return { found, warnings: await ensureTopics(this.cluster, topics) }
  }

  async remove(shard: Shard): Promise<void> {
    const known = await this.known.get(shardName(shard))
    known?.removeCopies()
    this.known.delete(shardName(shard))
    for (const topic of await listTopics(this.cluster))
      if (this.names.belongsTo(topic, shard)) await deleteTopic(this.cluster, topic)
    await this.registry.remove(shard)
  }

  each(action: (shard: KafkaShard) => void): void {
    this.made.forEach(action)
  }

  private async register(shard: Shard): Promise<Registered> {
    const topics = this.names.topicsOf(shard)
    await ensureTopics(this.cluster, Object.values(topics))
    const state = new Partition(this.cluster, topics.state.name)
    return this.registry.add(shard, state, (journalId) => {
      const first: Commit = { journalId, nonce: "", checkpoint: null, head: 0, nextTime: 0, bytes: 0 }
      return [{ to: state, key: COMMIT_KEY, value: Buffer.from(JSON.stringify(first)) }]
    })
  }
}
