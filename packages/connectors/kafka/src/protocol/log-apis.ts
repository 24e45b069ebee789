import { api, authorizedOperations, error, leaderEpoch, throttleSince } from "./api.js"
import {
  array,
  between,
  boolean,
  bytes,
  int8,
  int16,
  int32,
  int64,
  recordBatches,
  since,
  string,
  structs,
  usually,
} from "./codec.js"

const unknown64 = usually(int64, -1)

/** The requests that are not about consumer groups. Fields stand in the order in which they travel. */
export const LOG_APIS = {
  apiVersions: api(
    { key: 18, min: 0, max: 4, flexibleFrom: 3 },
    { software: since(3, string), softwareVersion: since(3, string) },
    { error, apis: structs({ key: int16, min: int16, max: int16 }), throttle: throttleSince(1) },
  ),
  saslHandshake: api(
    { key: 17, min: 0, max: 1, flexibleFrom: Number.POSITIVE_INFINITY },
    { mechanism: string },
    { error, mechanisms: array(string) },
  ),
  saslAuthenticate: api(
    { key: 36, min: 0, max: 2, flexibleFrom: 2 },
    { credentials: bytes },
    { error, message: string.orNull, challenge: bytes, lifetime: since(1, int64) },
  ),
  metadata: api(
    { key: 3, min: 0, max: 9, flexibleFrom: 9 },
    {
      topics: structs({ name: string }).orNull,
      allowCreation: since(4, boolean),
      withClusterOperations: since(8, boolean),
      withTopicOperations: since(8, boolean),
    },
    {
      throttle: throttleSince(3),
      brokers: structs({ node: int32, host: string, port: int32, rack: since(1, string.orNull) }),
      clusterId: since(2, string.orNull),
      controller: since(1, int32),
      topics: structs({
        error,
        name: string,
        isInternal: since(1, boolean),
        partitions: structs({
          error,
          index: int32,
          leader: int32,
          leaderEpoch: since(7, leaderEpoch),
          replicas: array(int32),
          inSync: array(int32),
          offline: since(5, array(int32)),
        }),
        operations: since(8, authorizedOperations),
      }),
      operations: since(8, authorizedOperations),
    },
  ),
  listOffsets: api(
    { key: 2, min: 1, max: 6, flexibleFrom: 6 },
    {
      replica: int32,
      isolation: since(2, int8),
      topics: structs({
        name: string,
        partitions: structs({ index: int32, leaderEpoch: since(4, leaderEpoch), timestamp: int64 }),
      }),
    },
    {
      throttle: throttleSince(2),
      topics: structs({
        name: string,
        partitions: structs({
          index: int32,
          error,
          timestamp: unknown64,
          offset: unknown64,
          leaderEpoch: since(4, leaderEpoch),
        }),
      }),
    },
  ),
  fetch: api(
    { key: 1, min: 4, max: 12, flexibleFrom: 12 },
    {
      replica: int32,
      maxWait: int32,
      minBytes: int32,
      maxBytes: int32,
      isolation: int8,
      session: since(7, int32),
      sessionEpoch: since(7, int32),
      topics: structs({
        name: string,
        partitions: structs({
          index: int32,
          leaderEpoch: since(9, leaderEpoch),
          offset: int64,
          lastFetchedEpoch: since(12, leaderEpoch),
          logStart: since(5, int64),
          maxBytes: int32,
        }),
      }),
      forgotten: since(7, structs({ name: string, partitions: array(int32) })),
      rack: since(11, string),
    },
    {
      throttle: throttleSince(1),
      error: since(7, error),
      session: since(7, int32),
      topics: structs({
        name: string,
        partitions: structs({
          index: int32,
          error,
          highWatermark: unknown64,
          lastStable: unknown64,
          logStart: since(5, unknown64),
          aborted: structs({ producer: int64, firstOffset: int64 }),
          preferredReplica: since(11, usually(int32, -1)),
          batches: recordBatches,
        }),
      }),
    },
  ),
  produce: api(
    { key: 0, min: 3, max: 9, flexibleFrom: 9 },
    {
      transactionalId: string.orNull,
      acks: int16,
      timeout: int32,
      topics: structs({ name: string, partitions: structs({ index: int32, batches: recordBatches }) }),
    },
    {
      topics: structs({
        name: string,
        partitions: structs({
          index: int32,
          error,
          offset: unknown64,
          appendTime: unknown64,
          logStart: since(5, unknown64),
          recordErrors: since(8, structs({ index: int32, message: string.orNull })),
          message: since(8, string.orNull),
        }),
      }),
      throttle: throttleSince(1),
    },
  ),
  initProducerId: api(
    { key: 22, min: 0, max: 2, flexibleFrom: 2 },
    { transactionalId: string.orNull, timeout: int32 },
    { throttle: throttleSince(0), error, producer: unknown64, epoch: usually(int16, -1) },
  ),
  describeConfigs: api(
    { key: 32, min: 0, max: 4, flexibleFrom: 4 },
    {
      resources: structs({ type: int8, name: string, keys: array(string).orNull }),
      withSynonyms: since(1, boolean),
      withDocumentation: since(3, boolean),
    },
    {
      throttle: throttleSince(0),
      results: structs({
        error,
        message: string.orNull,
        type: int8,
        name: string,
        configs: structs({
          name: string,
          value: string.orNull,
          readOnly: boolean,
          isDefault: between(0, 0, boolean),
          source: since(1, int8),
          isSensitive: boolean,
          synonyms: since(1, structs({ name: string, value: string.orNull, source: int8 })),
          type: since(3, int8),
          documentation: since(3, string.orNull),
        }),
      }),
    },
  ),
}
