import type { ClientOptions } from "@elastic/elasticsearch"
import { isObject, type JsonObject, parseJson, stringifyJson } from "@tailrace/documents"
import { Blocked, type Failure, httpAgent, messageOf, readPem } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import type { Dispatcher } from "undici"
import { type Answer, productOf, refusal, unreachable } from "./answers.js"
import type { SearchConfig } from "./config.js"
import type { Product } from "./mapping.js"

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

function authOf({ user, password, apiKey }: SearchConfig, url: URL): Pick<ClientOptions, "auth"> {
  const decoded = (text: string): string =>
    new URLSearchParams(`=${text.replace(/[+&]/g, encodeURIComponent)}`).get("") ?? ""
  if (apiKey !== undefined) return { auth: { apiKey: Redacted.value(apiKey) } }
  if (user !== undefined && password !== undefined)
    return { auth: { username: user, password: Redacted.value(password) } }
  return url.username === "" ? {} : { auth: { username: decoded(url.username), password: decoded(url.password) } }
}

const readAuthority = (ca: string): Effect.Effect<string, Blocked> =>
  Effect.try({
    try: () => readPem(ca),
    catch: (error) =>
      new Blocked({ place: "config.ca", message: messageOf(error), remedy: "Give PEM text or a file." }),
  })

export const connect = (config: SearchConfig): Effect.Effect<Cluster, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const { Client, Serializer, Transport, UndiciConnection, errors } = yield* Effect.promise(
      () => import("@elastic/elasticsearch"),
    )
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
    const ca = config.ca === undefined ? undefined : yield* readAuthority(config.ca)
    const agent = yield* Effect.promise(() => httpAgent({ ca, silenceMillis: REQUEST_MILLIS }))
    /** The client's own pool knows no proxies. */
    class ProxiedConnection extends UndiciConnection {
      constructor(...options: ConstructorParameters<typeof UndiciConnection>) {
        super(...options)
        const request = (sent: Dispatcher.RequestOptions): Promise<unknown> =>
          agent.request({ ...sent, origin: url.origin })
        Object.assign(this.pool, { request, close: () => agent.destroy() })
      }
    }
    const options: ClientOptions = {
      node: url.origin,
      ...authOf(config, url),
      Connection: ProxiedConnection,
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

/** Fails unless the cluster answers, and accepts the credentials. */
export const reachCluster = (config: SearchConfig): Effect.Effect<void, Failure> => Effect.scoped(connect(config))
