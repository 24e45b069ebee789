import { api, authorizedOperations, error, leaderEpoch, throttleSince } from "./api.js"
import { array, between, boolean, bytes, int8, int32, int64, since, string, structs, usually } from "./codec.js"

const caller = { group: string, generation: int32, member: string }

/** The requests of consumer groups. Fields stand in the order in which they travel. */
export const GROUP_APIS = {
  findCoordinator: api(
    { key: 10, min: 0, max: 3, flexibleFrom: 3 },
    { name: string, type: since(1, int8) },
    { throttle: throttleSince(1), error, message: since(1, string.orNull), node: int32, host: string, port: int32 },
  ),
  joinGroup: api(
    { key: 11, min: 0, max: 7, flexibleFrom: 6 },
    {
      group: string,
      sessionTimeout: int32,
      rebalanceTimeout: since(1, int32),
      member: string,
      instance: since(5, string.orNull),
      protocolType: string,
      protocols: structs({ name: string, metadata: bytes }),
    },
    {
      throttle: throttleSince(2),
      error,
      generation: usually(int32, -1),
      protocolType: since(7, string.orNull),
      protocol: string,
      leader: string,
      member: string,
      members: structs({ member: string, instance: since(5, string.orNull), metadata: bytes }),
    },
  ),
  syncGroup: api(
    { key: 14, min: 0, max: 5, flexibleFrom: 4 },
    {
      ...caller,
      instance: since(3, string.orNull),
      protocolType: since(5, string.orNull),
      protocol: since(5, string.orNull),
      assignments: structs({ member: string, assignment: bytes }),
    },
    {
      throttle: throttleSince(1),
      error,
      protocolType: since(5, string.orNull),
      protocol: since(5, string.orNull),
      assignment: bytes,
    },
  ),
  heartbeat: api(
    { key: 12, min: 0, max: 4, flexibleFrom: 4 },
    { ...caller, instance: since(3, string.orNull) },
    { throttle: throttleSince(1), error },
  ),
  leaveGroup: api(
    { key: 13, min: 0, max: 4, flexibleFrom: 4 },
    {
      group: string,
      member: between(0, 2, string),
      members: since(3, structs({ member: string, instance: string.orNull })),
    },
    {
      throttle: throttleSince(1),
      error,
      members: since(3, structs({ member: string, instance: string.orNull, error })),
    },
  ),
  offsetCommit: api(
    { key: 8, min: 2, max: 8, flexibleFrom: 8 },
    {
      ...caller,
      instance: since(7, string.orNull),
      retention: between(2, 4, int64),
      topics: structs({
        name: string,
        partitions: structs({ index: int32, offset: int64, leaderEpoch: since(6, leaderEpoch), metadata: string }),
      }),
    },
    { throttle: throttleSince(3), topics: structs({ name: string, partitions: structs({ index: int32, error }) }) },
  ),
  offsetFetch: api(
    { key: 9, min: 1, max: 7, flexibleFrom: 6 },
    { group: string, topics: structs({ name: string, partitions: array(int32) }).orNull, stable: since(7, boolean) },
    {
      throttle: throttleSince(3),
      topics: structs({
        name: string,
        partitions: structs({
          index: int32,
          offset: usually(int64, -1),
          leaderEpoch: since(5, leaderEpoch),
          metadata: string,
          error,
        }),
      }),
      error: since(2, error),
    },
  ),
  listGroups: api(
    { key: 16, min: 0, max: 4, flexibleFrom: 3 },
    { states: since(4, array(string)) },
    {
      throttle: throttleSince(1),
      error,
      groups: structs({ group: string, protocolType: string, state: since(4, string) }),
    },
  ),
  describeGroups: api(
    { key: 15, min: 0, max: 5, flexibleFrom: 5 },
    { groups: array(string), withOperations: since(3, boolean) },
    {
      throttle: throttleSince(1),
      groups: structs({
        error,
        group: string,
        state: string,
        protocolType: string,
        protocol: string,
        members: structs({
          member: string,
          instance: since(4, string.orNull),
          client: string,
          host: string,
          metadata: bytes,
          assignment: bytes,
        }),
        operations: since(3, authorizedOperations),
      }),
    },
  ),
  deleteGroups: api(
    { key: 42, min: 0, max: 2, flexibleFrom: 2 },
    { groups: array(string) },
    { throttle: throttleSince(0), results: structs({ group: string, error }) },
  ),
}
