import { setTimeout as sleep } from "node:timers/promises"
import { type Json, parseJson, stringifyJson } from "@tailrace/documents"
import { Blocked, isFailure } from "@tailrace/pipeline"
import { randomId, type Shard, shardName } from "@tailrace/store"
import type { Cluster } from "./client/cluster.js"
import { missing } from "./client/errors.js"
import { Partition } from "./client/partition.js"
import { type Outgoing, Producer } from "./client/producer.js"
import { split } from "./client/records.js"
import { Turns } from "./turns.js"

/** What the topics hold. Raise it with any change that an older release would misread. */
export const FORMAT = 1

const MAX_ATTEMPTS = 30

export interface Registered extends Shard {
  readonly journalId: string
}

/** New values by key, and records for other topics that commit with them. */
type Amendment = {
  readonly values: Readonly<Record<string, Json | undefined>>
  readonly others?: ReadonlyArray<Outgoing>
}

/** A store's id, its manifest and the list of its shards, in one compacted topic. */
export class Registry {
  private readonly partition: Partition
  private readonly values = new Map<string, string>()
  private readonly reading = new Turns()
  private readonly writing = new Turns()
  private position = 0

  constructor(
    private readonly cluster: Cluster,
    topic: string,
  ) {
    this.partition = new Partition(cluster, topic)
  }

  /** The store's id, or `undefined` if it has never been used. */
  async id(): Promise<string | undefined> {
    const { id, format = 0 } = ((await this.get("store")) ?? {}) as { id?: string; format?: number }
    if (format <= FORMAT) return id
    const message = `this store has format ${format}, and this release reads up to format ${FORMAT}`
    throw new Blocked({ place: this.cluster.address.place, message, remedy: "Upgrade Tailrace." })
  }

  async found(): Promise<string> {
    await this.amend(async () =>
      (await this.id()) ? undefined : { values: { store: { id: randomId(), format: FORMAT } } },
    )
    return (await this.id()) as string
  }

  manifest(): Promise<Json | undefined> {
    return this.get("manifest")
  }

  async updateManifest(change: (manifest: Json | undefined) => Json): Promise<Json> {
    let manifest: Json = null
    await this.amend(async () => {
      manifest = change(await this.manifest())
      return stringifyJson(manifest) === this.values.get("manifest") ? undefined : { values: { manifest } }
    })
    return manifest
  }

  async shards(): Promise<Array<Registered>> {
    await this.catchUp()
    return [...this.values].flatMap(([key, text]) => (key.startsWith("shard ") ? [JSON.parse(text) as Registered] : []))
  }

  async find(shard: Shard): Promise<Registered | undefined> {
    return (await this.get(`shard ${shardName(shard)}`)) as Registered | undefined
  }

  /** `first` gives its state's first records, by which a state that was lost is told from one that is new. */
  async add(
    { task, range }: Shard,
    state: Partition,
    first: (journalId: string) => Array<Outgoing>,
  ): Promise<Registered> {
    await this.amend(async () => {
      if (await this.find({ task, range })) return undefined
      if (await state.lastBefore(await state.end()))
        throw new Blocked({ place: this.cluster.address.place, ...missing(`the topic ${this.partition.topic}`) })
      const journalId = randomId()
      return {
        values: { [`shard ${shardName({ task, range })}`]: { task, range: { ...range }, journalId } },
        others: first(journalId),
      }
    })
    return (await this.find({ task, range })) as Registered
  }

  remove(shard: Shard): Promise<void> {
    return this.amend(async () => ({ values: { [`shard ${shardName(shard)}`]: undefined } }))
  }

  private async get(key: string): Promise<Json | undefined> {
    await this.catchUp()
    const text = this.values.get(key)
    return text === undefined ? undefined : parseJson(text)
  }

  private catchUp(): Promise<void> {
    return this.reading.take(async () => {
      for (let isDone = this.position >= (await this.partition.end()); !isDone; ) {
        const { items, next, isLast } = await this.partition.read(this.position)
        for (const { key, value } of items) {
          if (value === null) this.values.delete(key ?? "")
          else this.values.set(key ?? "", value.toString())
        }
        this.position = next
        isDone = isLast
      }
    })
  }

  /**
   * All writers share one transactional id, which serves as a lock: whoever takes it, reads and then commits has had
   * nobody in between, or it would have been fenced. `plan` gives `undefined` if there is nothing to do.
   */
  private amend(plan: () => Promise<Amendment | undefined>): Promise<void> {
    return this.writing.take(async () => {
      for (let attempt = 1; ; attempt++) {
        try {
          return await this.attempt(plan)
        } catch (error) {
          if (!isFailure(error) || error._tag !== "Fenced" || attempt === MAX_ATTEMPTS) throw error
          await sleep(Math.random() * 50 * attempt)
        }
      }
    })
  }

  private async attempt(plan: () => Promise<Amendment | undefined>): Promise<void> {
    // A refusal may come of another writer's transaction that is half visible, so only the second look counts.
    if ((await plan().catch(() => true)) === undefined) return
    const producer = await Producer.open(this.cluster, this.partition.topic)
    const { values = {}, others = [] } = (await plan()) ?? {}
    const own = Object.entries(values).flatMap(([key, value]) =>
      split(key, value === undefined ? null : Buffer.from(stringifyJson(value))).map(
        (record): Outgoing => ({ ...record, to: this.partition }),
      ),
    )
    if (own.length === 0) return
    await producer.send([...own, ...others])
    await producer.commit([this.partition, ...others.map(({ to }) => to)])
  }
}
