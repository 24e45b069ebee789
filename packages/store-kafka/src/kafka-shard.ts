import { join } from "node:path"
import { Blocked, Transient } from "@tailrace/pipeline"
import {
  type Connection,
  openForReading,
  positionOf,
  type ShardView,
  shardLabel,
  sizeOnDisk,
  stateReader,
  type TailCache,
} from "@tailrace/store"
import type { Cluster } from "./client/cluster.js"
import { missing } from "./client/errors.js"
import { Partition } from "./client/partition.js"
import { Producer } from "./client/producer.js"
import { ensureTopics } from "./client/topics.js"
import { BatchLog } from "./journal/batch-log.js"
import { CompactedPart } from "./journal/compacted.js"
import { Compactor } from "./journal/compactor.js"
import { TopicJournal } from "./journal/journal.js"
import type { Names } from "./names.js"
import type { Registered } from "./registry.js"
import { Replica, removeFile } from "./replica.js"
import { checkpointOf, lastCommitIn, STATE_CONTENTS } from "./state/changelog.js"
import { ShardOwner } from "./state/owner.js"
import { Turns } from "./turns.js"

export interface ShardSetting {
  readonly cluster: Cluster
  readonly names: Names
  /** For the local copies. */
  readonly directory: string
  readonly tail: TailCache
  readonly graceMillis: number
}

/** All that one process holds of a shard, whether it is the owner or not. */
export class KafkaShard {
  readonly journal: TopicJournal
  readonly compactor: Compactor
  private readonly paths: { readonly state: string; readonly compacted: string }
  private readonly turns = new Turns()
  private state: { readonly replica: Replica; readonly reader: Connection } | undefined
  private owner: ShardOwner | undefined

  constructor(
    private readonly shard: Registered,
    private readonly setting: ShardSetting,
  ) {
    const { cluster, names, directory, tail, graceMillis } = setting
    const topics = names.topicsOf(shard)
    const stem = join(directory, `${shardLabel(shard)}.${shard.journalId}`)
    this.paths = { state: `${stem}.state.db`, compacted: `${stem}.compacted.db` }
    this.journal = new TopicJournal({
      id: shard.journalId,
      log: new BatchLog(new Partition(cluster, topics.journal.name)),
      compacted: new CompactedPart(
        shard.journalId,
        new Partition(cluster, topics.compacted.name),
        this.paths.compacted,
      ),
      tail,
      async openShares(reader) {
        const topic = names.shares(shard, reader)
        await ensureTopics(cluster, [topic])
        return new BatchLog(new Partition(cluster, topic.name, positionOf(reader).index))
      },
    })
    this.compactor = new Compactor(this.journal, graceMillis)
  }

  /** Fences the last owner, and restores the state as of its last commit. */
  open(): Promise<ShardOwner> {
    return this.turns.take(async () => {
      const { cluster, names } = this.setting
      const { journal } = this
      this.release(this.owner)
      const producer = await Producer.open(cluster, names.idOf(this.shard))
      const { replica } = this.copy()
      const position = await replica.catchUp()
      const last = lastCommitIn(replica.connection)
      const lost = (topic: string): Blocked =>
        new Blocked({ place: cluster.address.place, ...missing(`the topic ${topic}`) })
      if (last?.journalId !== journal.id) throw lost(replica.partition.topic)
      const head = (await journal.log.last())?.next ?? 0
      if (head < last.head) throw lost(journal.log.partition.topic)
      // Either another runner has just taken the shard, or the state has lost commits.
      if (head > last.head)
        throw new Transient({
          place: cluster.address.place,
          ...missing(`the end of the topic ${replica.partition.topic}`),
        })
      void journal.compacted.forgetProducer()
      await journal.compacted.refreshFloor()
      this.owner = new ShardOwner({ producer, replica, position, last, journal })
      return this.owner
    })
  }

  release(owner: ShardOwner | undefined): void {
    if (owner !== this.owner) return
    this.owner = undefined
    owner?.close()
  }

  /** Another's shard is first copied here, unless the copy is to stay as it is. */
  async view(isCurrent: boolean): Promise<ShardView> {
    if (this.owner === undefined && (isCurrent || this.state === undefined))
      await this.turns.take(async () => this.owner ?? (await this.copy().replica.catchUp()))
    const { reader } = this.copy()
    return { checkpoint: checkpointOf(lastCommitIn(reader)), state: stateReader(reader), diskBytes: sizeOnDisk(reader) }
  }

  close(): void {
    this.release(this.owner)
    this.state?.reader.close()
    this.state?.replica.connection.close()
    this.journal.compacted.close()
  }

  removeCopies(): void {
    this.close()
    for (const path of Object.values(this.paths)) removeFile(path)
  }

  private copy(): NonNullable<KafkaShard["state"]> {
    if (this.state !== undefined) return this.state
    const { cluster, names } = this.setting
    const replica = new Replica(
      this.paths.state,
      new Partition(cluster, names.topicsOf(this.shard).state.name),
      STATE_CONTENTS,
    )
    this.state = { replica, reader: openForReading(this.paths.state) }
    return this.state
  }
}
