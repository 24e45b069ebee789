import { setImmediate as nextTurn } from "node:timers/promises"
import { type Address, addressOf } from "@tailrace/pipeline"
import { Code } from "../protocol/api.js"
import { Malformed } from "../protocol/bytes.js"
import type { ApiName, Header, RequestOf, ResponseOf } from "../protocol/messages.js"
import type { Caller, Endpoint } from "./endpoint.js"
import { Fetch } from "./fetch.js"

/** The requests that need an endpoint, and so come after the handshake. */
export type Served = Exclude<ApiName, "apiVersions" | "saslHandshake" | "saslAuthenticate">

export type Handler<Name extends Served> = (
  request: RequestOf<Name>,
  endpoint: Endpoint,
  caller: Caller,
  header: Header,
) => ResponseOf<Name> | Promise<ResponseOf<Name>>

const NODE = 1
const [LATEST, EARLIEST] = [-1, -2]
const TOPIC_RESOURCE = 2
const TOPIC_CONFIG_SOURCE = 1

const advertised = ({ config: { advertise } }: Endpoint, { local }: Caller): Address =>
  advertise === undefined ? local : addressOf(advertise)

export const HANDLERS: { readonly [Name in Served]: Handler<Name> } = {
  metadata({ topics }, endpoint, caller, { version }) {
    const wantsAll = topics === null || (version === 0 && topics.length === 0)
    const names = wantsAll ? endpoint.topics.keys() : new Set(topics.map(({ name }) => name))
    return {
      brokers: [{ node: NODE, ...advertised(endpoint, caller) }],
      clusterId: "tailrace",
      controller: NODE,
      topics: [...names].map((name) => {
        const partitions = endpoint.topics
          .get(name)
          ?.partitions.map(({ index }) => ({ index, leader: NODE, replicas: [NODE], inSync: [NODE] }))
        return { name, partitions, error: partitions ? Code.none : Code.unknownTopicOrPartition }
      }),
    }
  },

  async listOffsets({ topics }, endpoint) {
    const results = []
    for (const { name, partitions: wanted } of topics) {
      const partitions = []
      for (const { index, timestamp } of wanted) {
        const log = endpoint.partition(name, index)?.log
        if (log === undefined) partitions.push({ index, error: Code.unknownTopicOrPartition })
        else if (timestamp === LATEST) partitions.push({ index, offset: log.end })
        else if (timestamp === EARLIEST) partitions.push({ index, offset: log.start })
        else {
          await nextTurn()
          const found = await endpoint.run(log.firstSince(timestamp * 1000))
          partitions.push({ index, offset: found?.offset, timestamp: found && Math.floor(found.time / 1000) })
        }
      }
      results.push({ name, partitions })
    }
    return { topics: results }
  },

  fetch: (request, endpoint, caller) => new Fetch(endpoint, request, caller).answer(),

  produce({ acks, topics }) {
    // A producer that wants no answer can be told only by closing its connection.
    if (acks === 0) throw new Malformed("topics are read-only")
    const refusal = { error: Code.topicAuthorizationFailed, message: "Tailrace's topics are read-only." }
    return {
      topics: topics.map(({ name, partitions }) => ({
        name,
        partitions: partitions.map(({ index }) => ({ index, ...refusal })),
      })),
    }
  },

  initProducerId: () => ({ error: Code.clusterAuthorizationFailed }),

  describeConfigs: ({ resources }, endpoint) => ({
    results: resources.map(({ type, name, keys }) => {
      if (type !== TOPIC_RESOURCE) return { type, name }
      const topic = endpoint.topics.get(name)
      if (topic === undefined) return { type, name, error: Code.unknownTopicOrPartition }
      const policy = topic.binding.collection.options.keepHistory ? "delete" : "compact"
      const configs = Object.entries({ "cleanup.policy": policy, "retention.ms": "-1" })
        .filter(([key]) => keys === null || keys.includes(key))
        .map(([key, value]) => ({ name: key, value, readOnly: true, source: TOPIC_CONFIG_SOURCE }))
      return { type, name, configs }
    }),
  }),

  findCoordinator: ({ type }, endpoint, caller) =>
    type === 0
      ? { node: NODE, ...advertised(endpoint, caller) }
      : { error: Code.transactionalIdAuthorizationFailed, node: -1, port: -1 },

  joinGroup: (request, { coordinator }, { remoteHost }, { client }) => coordinator.join(request, client, remoteHost),
  syncGroup: (request, { coordinator }) =>
    coordinator.group(request.group)?.sync(request) ?? { error: Code.unknownMemberId },
  heartbeat: (request, { coordinator }) => ({
    error: coordinator.group(request.group)?.heartbeat(request) ?? Code.unknownMemberId,
  }),
  leaveGroup({ group, member, members }, { coordinator }, _, { version }) {
    const leave = (id: string, instance: string | null): number =>
      coordinator.group(group)?.leave(id, instance) ?? Code.unknownMemberId
    if (version < 3) return { error: leave(member, null) }
    return { members: members.map((each) => ({ ...each, error: leave(each.member, each.instance) })) }
  },
  offsetCommit: (request, { coordinator }) => coordinator.commit(request),
  offsetFetch: (request, { coordinator }) => coordinator.committed(request),
  listGroups: ({ states }, { coordinator }) => ({
    groups: coordinator.names
      .map((name) => coordinator.describe(name))
      .filter(
        ({ state = "" }) => states.length === 0 || states.some((one) => one.toLowerCase() === state.toLowerCase()),
      ),
  }),
  describeGroups: ({ groups }, { coordinator }) => ({
    groups: [...new Set(groups)].map((name) => coordinator.describe(name)),
  }),
  deleteGroups: ({ groups }, { coordinator }) => coordinator.delete(groups),
}
