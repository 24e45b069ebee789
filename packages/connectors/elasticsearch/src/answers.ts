import { isObject, type Json, type JsonObject } from "@tailrace/documents"
import { Blocked, type Failure, messageOf, Transient } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { objectAt, type Product } from "./mapping.js"

export interface Answer {
  readonly status: number
  readonly body: JsonObject
  /** Elasticsearch says so in a header, even of its errors. */
  readonly isElastic?: boolean
}

/** A server's error with its causes, on one line. */
export function reasonOf(error: Json | undefined): string {
  if (!isObject(error)) return typeof error === "string" ? error : "no reason given"
  const own = String(error.reason ?? error.type)
    .slice(0, 400)
    .replace(/\p{Cc}+/gu, " ")
  const cause = error.caused_by === undefined ? "" : reasonOf(error.caused_by)
  return own.includes(cause) ? own : `${own}: ${cause}`
}

export const errorType = ({ body }: Answer): Json | undefined => objectAt(body, "error").type

export function refusal(place: string, answer: Answer): Failure {
  const { status, body } = answer
  const message = `the server answered ${status}: ${reasonOf(body.error)}`
  const blocked = (remedy: string): Blocked => new Blocked({ place, message, remedy })
  if (status === 401) return blocked("Correct the user and password, or the API key.")
  if (errorType(answer) === "cluster_block_exception") return new Transient({ place, message })
  if (status === 403)
    return blocked(
      "Grant the privileges that docs/elasticsearch.md lists. On OpenSearch, they include cluster_composite_ops.",
    )
  if (/awareness attributes/.test(message))
    return blocked("Set replicas so that the copies are a multiple of the zones: 2, on a domain with standby.")
  if (status < 400) return blocked("Give the URL that the server redirects to.")
  const mayPass = status >= 500 || [404, 408, 409, 429].includes(status)
  return mayPass ? new Transient({ place, message }) : blocked("Correct the binding's mappings or settings.")
}

export function unreachable(place: string, error: unknown): Failure {
  const message = messageOf(error) || "the connection failed"
  return /certificate|altnames/i.test(message)
    ? new Blocked({
        place,
        message,
        remedy: "Give the cluster's certificate authority as ca, and a host that it names.",
      })
    : new Transient({ place, message: `it cannot be reached: ${message}` })
}

/** From the answer to `GET /`, for which an account on Elasticsearch needs no right. */
export function productOf(place: string, answer: Answer): Effect.Effect<Product, Failure> {
  const { number, distribution, build_flavor } = objectAt(answer.body, "version")
  if (build_flavor === "serverless") {
    const message = "Elastic Cloud Serverless lacks index settings and statistics that Tailrace needs"
    return new Blocked({ place, message, remedy: "Use a hosted or self-managed cluster." })
  }
  if (answer.isElastic) return Effect.succeed("elasticsearch")
  if (answer.status === 403) return refusal(place, answer)
  if (number === undefined) {
    const message = "what answers there is neither Elasticsearch nor OpenSearch"
    return new Blocked({ place, message, remedy: "Give the cluster's own URL, often on port 9200." })
  }
  const isOpenSearch = distribution === "opensearch" || String(answer.body.tagline).includes("OpenSearch")
  return Effect.succeed(isOpenSearch ? "opensearch" : "elasticsearch")
}
