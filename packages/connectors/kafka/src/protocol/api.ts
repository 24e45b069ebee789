import { type Fields, int16, int32, type Struct, since, struct, usually, type Wire } from "./codec.js"

/** One kind of request, and its response. */
export interface Api<Request = unknown, Response = unknown> {
  readonly key: number
  readonly min: number
  readonly max: number
  readonly flexibleFrom: number
  readonly request: Wire<Request>
  readonly response: Wire<Response>
}

export const api = <Request extends Fields, Response extends Fields>(
  versions: Omit<Api, "request" | "response">,
  request: Request,
  response: Response,
): Api<Struct<Request>, Struct<Response>> => ({ ...versions, request: struct(request), response: struct(response) })

export const error: Wire<number> = int16
export const throttleSince = (version: number): Wire<number> => since(version, int32)
/** Always unknown: with one broker, no leader ever changes. */
export const leaderEpoch: Wire<number> = usually(int32, -1)
/** The value that says that they were not looked up. */
export const authorizedOperations: Wire<number> = usually(int32, -(2 ** 31))

/** The protocol's error codes. */
export const Code = {
  none: 0,
  offsetOutOfRange: 1,
  unknownTopicOrPartition: 3,
  offsetMetadataTooLarge: 12,
  illegalGeneration: 22,
  inconsistentGroupProtocol: 23,
  invalidGroupId: 24,
  unknownMemberId: 25,
  invalidSessionTimeout: 26,
  rebalanceInProgress: 27,
  topicAuthorizationFailed: 29,
  groupAuthorizationFailed: 30,
  clusterAuthorizationFailed: 31,
  unsupportedSaslMechanism: 33,
  illegalSaslState: 34,
  unsupportedVersion: 35,
  invalidRequest: 42,
  transactionalIdAuthorizationFailed: 53,
  saslAuthenticationFailed: 58,
  nonEmptyGroup: 68,
  groupIdNotFound: 69,
  fetchSessionIdNotFound: 70,
  groupMaxSizeReached: 81,
  fencedInstanceId: 82,
  invalidRecord: 87,
} as const
