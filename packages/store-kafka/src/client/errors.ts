import type { ProtocolError, ResponseError } from "@platformatic/kafka"
import { Blocked, errorCode, type Failure, Fenced, isFailure, messageOf, Transient } from "@tailrace/pipeline"
import { storeFailure } from "@tailrace/store"
import * as Effect from "effect/Effect"
import type { Address } from "../address.js"

/** An error and its causes. */
const chainOf = (error: unknown): Array<Error> => (error instanceof Error ? [error, ...chainOf(error.cause)] : [])

const isResponseError = (error: Error): error is ResponseError => errorCode(error) === "PLT_KFK_RESPONSE"

/** What a broker answered, if it did. Of a request's several errors, most only say that another part was refused. */
export const refusalIn = (error: unknown): ProtocolError | undefined =>
  chainOf(error)
    .filter(isResponseError)
    .flatMap(({ errors }) => errors as Array<ProtocolError>)
    .find(({ apiId }) => apiId !== "OPERATION_NOT_ATTEMPTED")

/** The protocol's name for it, such as `UNKNOWN_MEMBER_ID`. */
export const codeOf = (error: unknown): string | undefined => refusalIn(error)?.apiId

/** What a broker said, with the code. */
export function brokersWords(error: unknown): string {
  const refusal = refusalIn(error)
  return `${refusal?.serverErrorMessage || refusal?.message} (${refusal?.apiId})`
}

export const isRefusedLogin = (error: unknown): boolean =>
  chainOf(error).some((each) => errorCode(each) === "PLT_KFK_AUTHENTICATION")

const RIGHTS: Readonly<Record<string, (name: string) => string>> = {
  TOPIC_AUTHORIZATION_FAILED: (name) =>
    `Create, Read, Write, Delete and DescribeConfigs on the topics that begin with "${name}."`,
  GROUP_AUTHORIZATION_FAILED: (name) => `Read on the group "${name}"`,
  TRANSACTIONAL_ID_AUTHORIZATION_FAILED: (name) => `Write on the transactional ids that begin with "${name}."`,
  CLUSTER_AUTHORIZATION_FAILED: () => "IdempotentWrite on the cluster",
}

const REMEDIES: Readonly<Record<string, string>> = {
  MESSAGE_TOO_LARGE: "Set the topic's max.message.bytes to at least 1000000.",
  RECORD_LIST_TOO_LARGE: "Set the topic's segment.bytes to at least 1000000.",
  INVALID_REPLICATION_FACTOR: "Give --store the option replication, with no more copies than there are brokers.",
  INVALID_SESSION_TIMEOUT: "Set the brokers' group.min.session.timeout.ms to 8000 or less.",
  INCONSISTENT_GROUP_PROTOCOL: "Other consumers use a group of this name. Give --store another name.",
  UNSUPPORTED_VERSION: "Tailrace needs Kafka 3.0 or later.",
}

/** The last is the answer to a write whose transaction a new owner is just aborting. */
const FENCED = ["PRODUCER_FENCED", "INVALID_PRODUCER_EPOCH", "INVALID_TXN_STATE"]

const NO_COORDINATOR =
  "With fewer than three brokers, lower their offsets.topic.replication.factor and transaction.state.log.replication.factor."

/** A broker that refuses a client's certificate may say so, or only hang up. */
function unreachable({ place, tls }: Address, cause: unknown): Failure {
  const chain = chainOf(cause)
  const fault = { place, message: `the broker cannot be reached: ${messageOf(chain.at(-1) ?? cause)}`, cause }
  if (
    tls !== undefined &&
    chain.map(errorCode).some((code) => /CERT|SELF_SIGNED|_VERIFY_/.test(code) && !/ALERT/.test(code))
  )
    return new Blocked({ ...fault, remedy: "Give --store the option ca, with the authority's PEM file." })
  const wants = tls === undefined ? "tls or sasl" : "sasl, or a certificate that it trusts in the options cert and key"
  const remedy = `Check that it is running, its address and its advertised.listeners, and whether it wants ${wants}.`
  return new Transient({ ...fault, remedy })
}

/** Sorts what the client throws by how it is recovered from. `subject` is what was asked about: a topic, a group. */
export function kafkaFailure(address: Address, subject: string, cause: unknown): Failure {
  if (isFailure(cause)) return cause
  const { place, name } = address
  const code = codeOf(cause)
  if (isRefusedLogin(cause)) {
    const remedy = "Check the user, the password and the option sasl in --store."
    return new Blocked({ place, message: "the broker did not accept the credentials", remedy, cause })
  }
  if (code === undefined) return unreachable(address, cause)
  if (FENCED.includes(code))
    return new Fenced({ place, message: "a newer owner has opened this shard, or a transaction took too long", cause })
  if (code === "UNKNOWN_TOPIC_OR_PARTITION") return new Transient({ place, ...missing(subject), cause })
  const rights = RIGHTS[code]?.(name)
  if (rights !== undefined)
    return new Blocked({
      place,
      message: `this user lacks a right on ${subject}`,
      remedy: `Grant it ${rights}.`,
      cause,
    })
  const message = `the broker refused a request about ${subject}: ${brokersWords(cause)}`
  const remedy = REMEDIES[code]
  if (remedy !== undefined) return new Blocked({ place, message, remedy, cause })
  return new Transient({
    place,
    message,
    remedy: code === "COORDINATOR_NOT_AVAILABLE" ? NO_COORDINATOR : undefined,
    cause,
  })
}

export const missing = (subject: string): { readonly message: string; readonly remedy: string } => ({
  message: `${subject} is missing, or is not the one that was written`,
  remedy: "Restore it. Or give --store a new name, and run tailrace backfill for each materialization.",
})

/** Runs the store's plain asynchronous code, which throws failures and the errors of its local files. */
export const promised = <A>(action: () => Promise<A>): Effect.Effect<A, Failure> =>
  Effect.tryPromise({ try: action, catch: (error) => storeFailure("the store's local cache", error) })
