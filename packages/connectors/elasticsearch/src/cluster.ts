import { readFile } from "node:fs/promises"
import type { ClientOptions } from "@elastic/elasticsearch"
import { isObject, type Json, type JsonObject, parseJson, stringifyJson } from "@tailrace/documents"
import { Blocked, type Failure, messageOf, Transient } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import type { SearchConfig } from "./config.js"
import { objectAt, type Product } from "./mapping.js"

export interface Call {
  readonly method: "GET" | "PUT" | "POST" | "DELETE"
  /** Its parts, not yet escaped. */
  readonly path: ReadonlyArray<string>
  readonly query?: Readonly<Record<string, string | number | boolean>>
  /** A text is sent as the lines of a bulk request. */
  readonly body?: JsonObject | string
  /** The statuses of errors that are answers, rather than failures. */
  readonly accept?: ReadonlyArray<number>
}

export interface Answer {
  readonly status: number
  readonly body: JsonObject
  /** Elasticsearch says so in a header, even of its errors. */
  readonly isElastic?: boolean
}

/** A connection to Elasticsearch or OpenSearch. */
export interface Cluster {
  readonly product: Product
  /** Waits and tries again while the server says that it is too busy. */
  call(call: Call): Effect.Effect<Answer, Failure>
}

const REQUEST_MILLIS = 120_000

/** From a tenth of a second up to five, for about a minute in all. */
export const BACKOFF = Schedule.exponential("100 millis").pipe(
  Schedule.union(Schedule.spaced("5 seconds")),
  Schedule.jittered,
  Schedule.intersect(Schedule.recurs(16)),
)

const WHILE_BUSY = Schedule.zipLeft(
  Schedule.recurWhile<Answer>(({ status }) => status === 429),
  BACKOFF,
)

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
  if (status === 403) return blocked("Grant the privileges that docs/elasticsearch.md lists.")
  if (status < 400) return blocked("Give the URL that the server redirects to.")
  const mayPass = status >= 500 || [404, 408, 409, 429].includes(status)
  return mayPass ? new Transient({ place, message }) : blocked("Correct the binding's mappings or settings.")
}

function unreachable(place: string, error: unknown): Failure {
  const message = messageOf(error) || "the connection failed"
  return /certificate|altnames/i.test(message)
    ? new Blocked({
        place,
        message,
        remedy: "Give the cluster's certificate authority as ca, and a host that it names.",
      })
    : new Transient({ place, message: `it cannot be reached: ${message}` })
}

function authOf({ user, password, apiKey }: SearchConfig, url: URL): Pick<ClientOptions, "auth"> {
  const decoded = (text: string): string =>
    new URLSearchParams(`=${text.replace(/[+&]/g, encodeURIComponent)}`).get("") ?? ""
  if (apiKey !== undefined) return { auth: { apiKey: Redacted.value(apiKey) } }
  if (user !== undefined && password !== undefined)
    return { auth: { username: user, password: Redacted.value(password) } }
  return url.username === "" ? {} : { auth: { username: decoded(url.username), password: decoded(url.password) } }
}

const readAuthority = (ca: string): Effect.Effect<string, Blocked> =>
  Effect.tryPromise({
    try: async () => (ca.includes("-----BEGIN") ? ca : readFile(ca, "utf8")),
    catch: (error) =>
      new Blocked({ place: "config.ca", message: messageOf(error), remedy: "Give PEM text or a file." }),
  })

export const connect = (config: SearchConfig): Effect.Effect<Cluster, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const { Client, Serializer, Transport, errors } = yield* Effect.promise(() => import("@elastic/elasticsearch"))
    /** OpenSearch neither names itself in a header nor knows Elasticsearch's own media types. */
    class PlainTransport extends Transport {
      constructor({ productCheck: _, vendoredHeaders: __, ...options }: ConstructorParameters<typeof Transport>[0]) {
        super(options)
      }
    }
    /** The client's own rounds long numbers. */
    class ExactSerializer extends Serializer {
      override deserialize<T>(text: string): T {
        return parseJson(text) as T
      }
    }
    const url = new URL(Redacted.value(config.url))
    const options: ClientOptions = {
      node: url.origin,
      ...authOf(config, url),
      ...(config.ca !== undefined && { tls: { ca: yield* readAuthority(config.ca) } }),
      Transport: PlainTransport,
      Serializer: ExactSerializer,
      maxRetries: 0,
      requestTimeout: REQUEST_MILLIS,
    }
    const client = yield* Effect.acquireRelease(
      Effect.sync(() => new Client(options)),
      (opened) => Effect.ignore(Effect.tryPromise(() => opened.close())),
    )

    async function send({ method, path, query = {}, body }: Call, signal: AbortSignal): Promise<Answer> {
      const request = {
        method,
        path: `${url.pathname.replace(/\/$/, "")}/${path.map(encodeURIComponent).join("/")}`,
        querystring: query,
        ...(typeof body === "string" ? { bulkBody: body } : body && { body: stringifyJson(body) }),
      }
      const type = typeof body === "string" ? "application/x-ndjson" : "application/json"
      const headers = { accept: "application/json", ...(body !== undefined && { "content-type": type }) }
      const result = await client.transport
        .request(request, { meta: true, signal, headers })
        .catch((error) => (error instanceof errors.ResponseError ? error.meta : Promise.reject(error)))
      const isElastic = result.headers?.["x-elastic-product"] === "Elasticsearch"
      return { status: result.statusCode ?? 0, body: isObject(result.body) ? result.body : {}, isElastic }
    }

    const call = (request: Call): Effect.Effect<Answer, Failure> =>
      Effect.tryPromise({
        try: (signal) => send(request, signal),
        catch: (error) => unreachable(url.origin, error),
      }).pipe(
        Effect.repeat(WHILE_BUSY),
        Effect.filterOrFail(
          ({ status }) => status < 300 || request.accept?.includes(status) === true,
          (answer) => refusal([url.origin, ...request.path].join("/"), answer),
        ),
      )

    const answer = yield* call({ method: "GET", path: [], accept: [400, 403, 404, 405] })
    return { product: yield* productOf(url.origin, answer), call }
  })

/** From the answer to `GET /`, for which an account on Elasticsearch needs no right. */
function productOf(place: string, answer: Answer): Effect.Effect<Product, Failure> {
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

/** Fails unless the cluster answers, and accepts the credentials. */
export const reachCluster = (config: SearchConfig): Effect.Effect<void, Failure> => Effect.scoped(connect(config))
