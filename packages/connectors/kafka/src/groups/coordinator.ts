import type { EndpointReport, Warning } from "@tailrace/pipeline"
import { Code } from "../protocol/api.js"
import { Reader } from "../protocol/bytes.js"
import { array, int16, sizeOf, string } from "../protocol/codec.js"
import type { RequestOf, ResponseOf } from "../protocol/messages.js"
import { Group } from "./group.js"
import type { Committed, Offsets } from "./offsets.js"

const MAX_GROUPS = 1024
const MAX_MEMBERS = 4096
const MAX_PROTOCOLS = 16
const MAX_JOIN_BYTES = 64 * 1024
const MAX_METADATA_LENGTH = 4096
const SESSION_MILLIS = { least: 1000, most: 1_800_000 }
const HOUR_MILLIS = 3_600_000

type Description = NonNullable<ResponseOf<"describeGroups">["groups"]>[number]

/** The consumer groups of one endpoint. */
export class Coordinator {
  /** Only those that have members. */
  private readonly groups = new Map<string, Group>()
  private readonly startedAt = Date.now()

  constructor(
    private readonly offsets: Offsets,
    private readonly retentionMillis: number,
    private readonly warn: (warning: Warning) => Promise<void>,
  ) {}

  get names(): Array<string> {
    return [...new Set([...this.groups.keys(), ...this.offsets.groups])]
  }

  group(name: string): Group | undefined {
    const group = this.groups.get(name)
    return group?.members.size ? group : undefined
  }

  async join(request: RequestOf<"joinGroup">, client: string, host: string): Promise<ResponseOf<"joinGroup">> {
    const { group: name, sessionTimeout, protocols } = request
    const error = this.admit(name)
    if (error !== Code.none) return { error }
    if (sessionTimeout < SESSION_MILLIS.least || sessionTimeout > SESSION_MILLIS.most)
      return { error: Code.invalidSessionTimeout }
    if (protocols.length > MAX_PROTOCOLS || sizeOf(protocols.map(({ metadata }) => metadata)) > MAX_JOIN_BYTES)
      return { error: Code.invalidRequest }
    const members = [...this.groups.values()].reduce((sum, group) => sum + group.members.size, 0)
    if (request.member === "" && members >= MAX_MEMBERS) return { error: Code.groupMaxSizeReached }
    const group = this.groups.get(name) ?? new Group()
    this.groups.set(name, group)
    return group.join(request, client, host)
  }

  async commit(request: RequestOf<"offsetCommit">): Promise<ResponseOf<"offsetCommit">> {
    const { group, generation } = request
    // A consumer that assigns its own partitions commits without a generation.
    const refusal = this.group(group)?.mayCommit(request) ?? (generation < 0 ? this.admit(group) : Code.unknownMemberId)
    const accepted: Array<Committed> = []
    const topics = request.topics.map(({ name: topic, partitions }) => ({
      name: topic,
      partitions: partitions.map(({ index, offset, metadata }) => {
        if (refusal !== Code.none) return { index, error: refusal }
        if (this.offsets.partition(topic, index) === undefined) return { index, error: Code.unknownTopicOrPartition }
        if (metadata.length > MAX_METADATA_LENGTH) return { index, error: Code.offsetMetadataTooLarge }
        accepted.push({ group, topic, index, offset, metadata, millis: Date.now() })
        return { index }
      }),
    }))
    await this.offsets.commit(accepted)
    return { topics }
  }

  async committed({ group, topics }: RequestOf<"offsetFetch">): Promise<ResponseOf<"offsetFetch">> {
    const wanted = new Map<string, Set<number>>(topics?.map(({ name }) => [name, new Set()]))
    const places = topics?.flatMap(({ name, partitions }) => partitions.map((index) => ({ topic: name, index })))
    for (const { topic, index } of places ?? this.offsets.of(group))
      wanted.set(topic, (wanted.get(topic) ?? new Set<number>()).add(index))
    const found = [...wanted].map(([name, indexes]) => ({
      name,
      partitions: [...indexes].map((index) => this.offsets.get(group, name, index) ?? { index }),
    }))
    await this.offsets.saved
    return { topics: found }
  }

  describe(name: string): Description {
    const group = this.group(name)
    if (group === undefined)
      return { group: name, state: this.offsets.has(name) ? "Empty" : "Dead", protocolType: "consumer" }
    const members = [...group.members.values()].map((member) => ({
      ...member,
      member: member.id,
      instance: member.request.instance,
      metadata: group.metadataOf(member),
    }))
    return { group: name, state: group.state, protocolType: group.protocolType, protocol: group.protocol, members }
  }

  async delete(names: ReadonlyArray<string>): Promise<ResponseOf<"deleteGroups">> {
    const results = [...new Set(names)].map((group) => ({
      group,
      error: this.group(group) ? Code.nonEmptyGroup : this.offsets.has(group) ? Code.none : Code.groupIdNotFound,
    }))
    await this.offsets.delete(
      results.flatMap(({ group, error }) => (error === Code.none ? this.offsets.of(group) : [])),
    )
    return { results }
  }

  /** Drops silent members, and the offsets that no member has wanted for the whole retention. */
  async expire(): Promise<void> {
    for (const [name, group] of this.groups) {
      group.expire(performance.now())
      if (group.members.size === 0) this.groups.delete(name)
    }
    const now = Date.now()
    // While the runner was down nobody could connect, so groups first get some time to come back.
    const mayExpire = now - this.startedAt > Math.min(this.retentionMillis, HOUR_MILLIS)
    const [renewed, expired]: [Array<Committed>, Array<Committed>] = [[], []]
    const lapsed: Array<string> = []
    for (const name of this.offsets.groups) {
      const aging = this.offsets.of(name).filter(({ millis }) => now - millis > this.retentionMillis / 20)
      const isWanted = aging.length === 0 ? () => true : subscriptionOf(this.group(name))
      renewed.push(...aging.filter(({ topic }) => isWanted(topic)).map((each) => ({ ...each, millis: now })))
      const old = aging.filter(
        ({ topic, millis }) => mayExpire && !isWanted(topic) && now - millis > this.retentionMillis,
      )
      expired.push(...old)
      if (old.length > 0) lapsed.push(name)
    }
    const remedy =
      "If the group comes back, it starts where its auto.offset.reset says, and may miss or repeat records."
    const warned = lapsed.map((name) =>
      this.warn({ message: `the offsets of the group ${JSON.stringify(name)} expired, after offsetRetention`, remedy }),
    )
    await Promise.all([this.offsets.commit(renewed), this.offsets.delete(expired), ...warned])
  }

  report(): EndpointReport["groups"] {
    return this.names.map((name) => ({
      name,
      members: this.group(name)?.members.size ?? 0,
      lag: this.offsets.lagOf(name),
    }))
  }

  private admit(name: string): number {
    if (name === "" || name.length > 255) return Code.invalidGroupId
    const isKnown = this.groups.has(name) || this.offsets.has(name)
    return isKnown || this.names.length < MAX_GROUPS ? Code.none : Code.groupAuthorizationFailed
  }
}

/** Whether some member reads a topic. Members that do not say so in the usual way are taken to read all. */
function subscriptionOf(group: Group | undefined): (topic: string) => boolean {
  try {
    const topics = [...(group?.members.values() ?? [])].flatMap(({ request }) => {
      const reader = new Reader(request.protocols[0]?.metadata ?? Buffer.alloc(0))
      int16.read(reader)
      return array(string).read(reader)
    })
    return (topic) => topics.includes(topic)
  } catch {
    return () => true
  }
}
