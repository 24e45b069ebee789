import { describeGroupsV5, heartbeatV4, joinGroupV7, leaveGroupV4, syncGroupV5 } from "@platformatic/kafka"
import { type Assignment, type Candidate, type Placeable, place } from "@tailrace/store"
import type { Cluster } from "../client/cluster.js"
import { codeOf, refusalIn } from "../client/errors.js"

const PROTOCOL = "tailrace"
/** A runner that is silent this long has lost its shards. */
const SESSION_MILLIS = 8000
const REBALANCE_MILLIS = 20_000

/** What a member says of itself when it joins. */
export interface Application extends Candidate {
  readonly fingerprint: string
  readonly shards: ReadonlyArray<Placeable>
  /** The last that it was a member in, or 0. */
  readonly generation: number
}

/** What the leader sends every member. Those with another fingerprint are turned away. */
export interface Verdict extends Assignment {
  readonly fingerprint: string
  readonly generation: number
}

const encode = (value: Application | Verdict): Buffer => Buffer.from(JSON.stringify(value))

/** The pipeline of the members that were here last goes on, and only their claims to shards count. */
function judge(applications: ReadonlyArray<Application>, generation: number): Verdict {
  const [senior] = applications.toSorted((left, right) => right.generation - left.generation) as [Application]
  const candidates = applications
    .filter(({ fingerprint }) => fingerprint === senior.fingerprint)
    .map((each) => (each.generation === senior.generation ? each : { ...each, owns: [] }))
  return { ...place(senior.shards, candidates), fingerprint: senior.fingerprint, generation }
}

/** Kafka's group protocol, as its consumers and Kafka Connect use it, with shards in place of partitions. */
export class Group {
  private readonly route: { readonly group: string }
  private memberId = ""
  private generation = -1

  constructor(private readonly cluster: Cluster) {
    this.route = { group: cluster.address.name }
  }

  /** `undefined` if it has to be tried again. */
  async join(application: Application): Promise<Verdict | undefined> {
    const { cluster, route } = this
    const protocols = [{ name: PROTOCOL, metadata: encode(application) }]
    try {
      const { memberId, generationId, leader, members } = await cluster.call(route, (coordinator) =>
        joinGroupV7.api.async(
          coordinator,
          route.group,
          SESSION_MILLIS,
          REBALANCE_MILLIS,
          this.memberId,
          null,
          PROTOCOL,
          protocols,
        ),
      )
      this.memberId = memberId ?? ""
      const applications = members.map(({ metadata }) => JSON.parse(String(metadata)) as Application)
      const verdict = leader === memberId ? encode(judge(applications, generationId)) : undefined
      const letters = verdict ? members.map(({ memberId }) => ({ memberId, assignment: verdict })) : []
      const { assignment } = await cluster.call(route, (coordinator) =>
        syncGroupV5.api.async(coordinator, route.group, generationId, this.memberId, null, PROTOCOL, PROTOCOL, letters),
      )
      this.generation = generationId
      return JSON.parse(assignment.toString()) as Verdict
    } catch (error) {
      if (codeOf(error) === "MEMBER_ID_REQUIRED") this.memberId = refusalIn(error)?.memberId
      else if (!this.mustJoinAgain(error)) throw error
      return undefined
    }
  }

  /** The generation that is still the group's, or `undefined` if this member must join again. */
  async heartbeat(): Promise<number | undefined> {
    const { cluster, route, generation, memberId } = this
    try {
      await cluster.call(route, (coordinator) =>
        heartbeatV4.api.async(coordinator, route.group, generation, memberId, null),
      )
      return generation
    } catch (error) {
      if (refusalIn(error)?.needsRejoin) return undefined
      throw error
    }
  }

  async leave(): Promise<void> {
    const { cluster, route, memberId } = this
    await cluster.call(route, (coordinator) => leaveGroupV4.api.async(coordinator, route.group, [{ memberId }]))
  }

  /** The names of those who run the pipeline now. One that has died is among them until its session is over. */
  async members(): Promise<Array<string>> {
    const { cluster, route } = this
    const { groups } = await cluster.call(route, (coordinator) =>
      describeGroupsV5.api.async(coordinator, [route.group], false),
    )
    const [{ members = [], protocolType = "" } = {}] = groups
    return protocolType === PROTOCOL ? members.map(({ memberMetadata }) => nameIn(memberMetadata)) : []
  }

  private mustJoinAgain(error: unknown): boolean {
    if (codeOf(error) === "UNKNOWN_MEMBER_ID") this.memberId = ""
    return refusalIn(error)?.needsRejoin === true
  }
}

/** While the group is being formed again, the broker does not tell what members have said: their name is then empty. */
const nameIn = (metadata: Buffer): string =>
  metadata.length === 0 ? "" : (JSON.parse(metadata.toString()) as Application).name
