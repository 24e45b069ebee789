import type { State, StateSpace } from "@tailrace/pipeline"
import type { TopicPartition } from "../broker/topic.js"

export type Committed = {
  readonly group: string
  readonly topic: string
  readonly index: number
  readonly offset: number
  readonly metadata: string
  /** When its group last showed an interest in it. */
  readonly millis: number
}

const keyOf = (group: string, topic: string, index: number): string => JSON.stringify([group, topic, index])

/** The groups' committed offsets, each of which holds back compaction. */
export class Offsets {
  /** Settles once all that can be read here now is durable. */
  saved: Promise<void> = Promise.resolve()
  private readonly space: StateSpace<Committed>
  private readonly byGroup = new Map<string, Map<string, Committed>>()

  constructor(
    state: State,
    /** Waits until what was set and deleted is durable. */
    private readonly save: () => Promise<void>,
    readonly partition: (topic: string, index: number) => TopicPartition | undefined,
  ) {
    this.space = state.space("offsets")
    for (const [key, committed] of this.space.scan()) this.remember(key, committed)
    for (const group of this.groups) for (const committed of this.of(group)) this.hold(committed)
  }

  get groups(): Array<string> {
    return [...this.byGroup.keys()]
  }

  has(group: string): boolean {
    return this.byGroup.has(group)
  }

  of(group: string): Array<Committed> {
    return [...(this.byGroup.get(group)?.values() ?? [])]
  }

  get(group: string, topic: string, index: number): Committed | undefined {
    return this.byGroup.get(group)?.get(keyOf(group, topic, index))
  }

  /** Compaction follows only once they are durable, since a crash would take the group back to its earlier ones. */
  async commit(offsets: ReadonlyArray<Committed>): Promise<void> {
    if (offsets.length === 0) return
    for (const committed of offsets) {
      const key = keyOf(committed.group, committed.topic, committed.index)
      this.space.set(key, committed)
      this.remember(key, committed)
    }
    this.saved = this.save()
    await this.saved
    for (const committed of offsets) this.hold(committed)
  }

  async delete(offsets: ReadonlyArray<Committed>): Promise<void> {
    if (offsets.length === 0) return
    for (const { group, topic, index } of offsets) {
      const [key, own] = [keyOf(group, topic, index), this.byGroup.get(group)]
      this.space.delete(key)
      if (own?.delete(key) && own.size === 0) this.byGroup.delete(group)
    }
    this.saved = this.save()
    await this.saved
    for (const committed of offsets) this.hold(committed)
  }

  /** How many offsets lie between a group's commits and the ends of their partitions. */
  lagOf(group: string): number {
    return this.of(group).reduce((sum, { topic, index, offset }) => {
      const { start = 0, end = 0 } = this.partition(topic, index)?.log ?? {}
      return sum + Math.max(0, end - Math.max(start, offset))
    }, 0)
  }

  private remember(key: string, committed: Committed): void {
    this.byGroup.set(committed.group, (this.byGroup.get(committed.group) ?? new Map()).set(key, committed))
  }

  private hold({ group, topic, index, offset }: Committed): void {
    this.partition(topic, index)?.holds.set(group, this.get(group, topic, index) && Math.max(0, offset))
  }
}
