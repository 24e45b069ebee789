import { randomUUID } from "node:crypto"
import { Code } from "../protocol/api.js"
import type { RequestOf, ResponseOf } from "../protocol/messages.js"

const MAX_MEMBERS = 512
const NOTHING = Buffer.alloc(0)

export interface Member {
  readonly id: string
  readonly client: string
  readonly host: string
  readonly request: RequestOf<"joinGroup">
  assignment: Buffer
  /** It is dropped if it is not heard from by then, unless it is waiting for us. */
  expires: number
  joined?: ((response: ResponseOf<"joinGroup">) => void) | undefined
  synced?: ((response: ResponseOf<"syncGroup">) => void) | undefined
}

type Claim = Pick<RequestOf<"heartbeat">, "member" | "generation" | "instance">

/**
 * One group's members, by Kafka's classic protocol: all join, the first of them assigns the partitions, and each is
 * told its share. None of it is stored; after a restart the members are unknown, and so join again.
 */
export class Group {
  state: "Empty" | "PreparingRebalance" | "CompletingRebalance" | "Stable" = "Empty"
  protocol = ""
  readonly members = new Map<string, Member>()
  private generation = 0
  private leader = ""
  /** When a rebalance goes on without those that are late for its present step. */
  private deadline = 0

  get protocolType(): string {
    return [...this.members.values()][0]?.request.protocolType ?? "consumer"
  }

  metadataOf({ request }: Member): Buffer {
    return request.protocols.find(({ name }) => name === this.protocol)?.metadata ?? NOTHING
  }

  async join(request: RequestOf<"joinGroup">, client: string, host: string): Promise<ResponseOf<"joinGroup">> {
    const isNew = request.member === ""
    const before = isNew ? this.withInstance(request.instance) : this.members.get(request.member)
    if (!isNew && before === undefined) return { error: this.strangerError(request) }
    const others = [...this.members.values()].filter((member) => member !== before)
    if (others.length >= MAX_MEMBERS) return { error: Code.groupMaxSizeReached }
    const isSameType = others.every((other) => other.request.protocolType === request.protocolType)
    if (!isSameType || sharedProtocol(request, others) === undefined) return { error: Code.inconsistentGroupProtocol }
    if (before !== undefined) this.drop(before, isNew ? Code.fencedInstanceId : Code.rebalanceInProgress)
    const id = isNew ? `${client.slice(0, 100)}-${randomUUID()}` : request.member
    return new Promise((joined) => {
      this.members.set(id, { id, client, host, request, assignment: NOTHING, expires: 0, joined })
      this.rebalance()
    })
  }

  async sync(request: RequestOf<"syncGroup">): Promise<ResponseOf<"syncGroup">> {
    const error = this.heartbeat(request)
    const member = this.members.get(request.member)
    if (error !== Code.none || member === undefined) return { error }
    member.synced?.({ error: Code.rebalanceInProgress })
    return new Promise((synced) => {
      member.synced = synced
      if (this.state === "CompletingRebalance" && member.id === this.leader) {
        const shares = new Map(request.assignments.map(({ member, assignment }) => [member, assignment]))
        for (const each of this.members.values()) each.assignment = shares.get(each.id) ?? NOTHING
        this.state = "Stable"
      }
      if (this.state === "Stable") this.answerSyncs(Code.none)
    })
  }

  heartbeat(claim: Claim): number {
    return this.check(claim) || (this.state === "PreparingRebalance" ? Code.rebalanceInProgress : Code.none)
  }

  /** Members commit as they give their partitions up, so a rebalance refuses commits only once it has moved on. */
  mayCommit(claim: Claim): number {
    return this.check(claim) || (this.state === "CompletingRebalance" ? Code.rebalanceInProgress : Code.none)
  }

  leave(id: string, instance: string | null): number {
    const member = id === "" ? this.withInstance(instance) : this.members.get(id)
    if (member === undefined) return Code.unknownMemberId
    this.drop(member, Code.unknownMemberId)
    this.rebalance()
    return Code.none
  }

  /** Drops the members that have fallen silent, or are late for a rebalance. */
  expire(now: number): void {
    const isOverdue = this.state !== "Stable" && now > this.deadline
    const gone = [...this.members.values()].filter(
      ({ joined, synced, expires }) => !joined && !synced && (isOverdue || now > expires),
    )
    for (const member of gone) this.drop(member, Code.unknownMemberId)
    if (gone.length > 0) this.rebalance()
  }

  private check(claim: Claim): number {
    const member = this.members.get(claim.member)
    if (member === undefined) return this.strangerError(claim)
    if (claim.generation !== this.generation) return Code.illegalGeneration
    renew(member)
    return Code.none
  }

  private strangerError({ instance }: Pick<Claim, "instance">): number {
    return this.withInstance(instance) ? Code.fencedInstanceId : Code.unknownMemberId
  }

  private withInstance(instance: string | null): Member | undefined {
    return instance === null
      ? undefined
      : [...this.members.values()].find(({ request }) => request.instance === instance)
  }

  private drop(member: Member, error: number): void {
    member.joined?.({ error })
    member.synced?.({ error })
    this.members.delete(member.id)
  }

  private enter(state: Group["state"]): void {
    const timeouts = [...this.members.values()].map(({ request }) => request.rebalanceTimeout || request.sessionTimeout)
    this.state = state
    this.deadline = performance.now() + Math.max(0, ...timeouts)
  }

  /** Starts a rebalance if none is under way, and ends its first step once every member has joined. */
  private rebalance(): void {
    const members = [...this.members.values()]
    const leader = this.members.get(this.leader) ?? members[0]
    if (this.state !== "PreparingRebalance") this.enter("PreparingRebalance")
    this.answerSyncs(Code.rebalanceInProgress)
    if (leader === undefined) this.state = "Empty"
    if (leader === undefined || members.some(({ joined }) => joined === undefined)) return
    this.enter("CompletingRebalance")
    this.leader = leader.id
    this.protocol = sharedProtocol(leader.request, members) ?? ""
    const common = { generation: ++this.generation, protocolType: this.protocolType, protocol: this.protocol }
    const roster = members.map((each) => ({
      member: each.id,
      instance: each.request.instance,
      metadata: this.metadataOf(each),
    }))
    for (const member of members) {
      member.joined?.({ ...common, leader: leader.id, member: member.id, members: member === leader ? roster : [] })
      member.joined = undefined
      renew(member)
    }
  }

  private answerSyncs(error: number): void {
    const { protocol, protocolType } = this
    for (const member of this.members.values()) {
      if (member.synced === undefined) continue
      member.synced({ error, protocol, protocolType, assignment: member.assignment })
      member.synced = undefined
      renew(member)
    }
  }
}

function renew(member: Member): void {
  member.expires = performance.now() + member.request.sessionTimeout
}

/** The first of a request's protocols that all the members know. */
const sharedProtocol = ({ protocols }: Member["request"], members: ReadonlyArray<Member>): string | undefined =>
  protocols.find(({ name }) => members.every(({ request }) => request.protocols.some((own) => own.name === name)))?.name
