import { Blocked, type Failure, messageOf, Secret } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import * as Schema from "effect/Schema"
import type * as Scope from "effect/Scope"
import pg from "pg"
import { parse, toClientConfig } from "pg-connection-string"
import { postgresFailure } from "./errors.js"

/** The options that say how to reach a server. Every Postgres connector's config has them. */
export const ConnectionFields = {
  url: Secret.annotations({ description: "The database, as postgres://user:password@host:port/database." }),
}

export const ConnectionConfig = Schema.Struct(ConnectionFields)
export type ConnectionConfig = typeof ConnectionConfig.Type

/** Makes the text of every value the same, whatever the server's, the database's or the role's own settings. */
export const CANONICAL_TEXT = `SET TimeZone = 'UTC'; SET DateStyle = 'ISO, YMD'; SET IntervalStyle = 'iso_8601';
  SET extra_float_digits = 3; SET bytea_output = 'hex'; SET lc_monetary = 'C'; SET xmloption = 'content'`

/** A server to connect to. `place` names it in messages, without the password. */
export interface Endpoint {
  readonly place: string
  readonly client: pg.ClientConfig
}

export function endpointOf({ url }: ConnectionConfig): Effect.Effect<Endpoint, Blocked, Scope.Scope> {
  const invalid = (message: string): Blocked =>
    new Blocked({
      message,
      remedy:
        "Write it as postgres://user:password@host:port/database, percent-encoding signs such as @ / # in each part.",
    })
  if (!/^postgres(?:ql)?:\/\//.test(Redacted.value(url)))
    return Effect.fail(invalid("the URL does not start with postgres://"))
  return Effect.try({
    try: () => {
      const parsed = toClientConfig(parse(Redacted.value(url), { useLibpqCompat: true }))
      const client = {
        application_name: "tailrace",
        keepAlive: true,
        keepAliveInitialDelayMillis: 15_000,
        connectionTimeoutMillis: 15_000,
        ...parsed,
      }
      return { client, place: `${parsed.host || "localhost"}:${parsed.port ?? 5432}/${parsed.database ?? ""}` }
    },
    // Only a file's error is safe to quote: the parser's own may hold the URL.
    catch: (error) => invalid(error instanceof Error && "path" in error ? messageOf(error) : "the URL is not valid"),
  })
}

/** One session on a server. Its errors come sorted by how they are recovered from. */
export class Database {
  constructor(
    readonly client: pg.Client,
    readonly place: string,
  ) {}

  query<Row extends pg.QueryResultRow>(text: string, values: Array<unknown> = []): Effect.Effect<Array<Row>, Failure> {
    return this.attempt(async () => (await this.client.query<Row>(text, values)).rows)
  }

  /** For a query that always gives one row. */
  one<Row extends pg.QueryResultRow>(text: string, values: Array<unknown> = []): Effect.Effect<Row, Failure> {
    return Effect.map(this.query<Row>(text, values), ([row]) => row as Row)
  }

  /** Runs any number of statements in one round trip. */
  execute(statements: string): Effect.Effect<void, Failure> {
    return Effect.asVoid(this.attempt(() => this.client.query(statements)))
  }

  attempt<A>(action: () => Promise<A>): Effect.Effect<A, Failure> {
    return Effect.tryPromise({ try: action, catch: (error) => postgresFailure(this.place, error) })
  }
}

export const connect = (endpoint: Endpoint, settings = ""): Effect.Effect<Database, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const client = yield* Effect.acquireRelease(
      Effect.sync(() => new pg.Client(endpoint.client)),
      (client) => hangUp(client, client.end()),
    )
    // A connection that breaks while idle fails its next query, which is where that is handled.
    client.on("error", () => {})
    const database = new Database(client, endpoint.place)
    yield* database.attempt(() => client.connect())
    yield* database.execute(`${CANONICAL_TEXT}; ${settings}`)
    return database
  })

export const connectTo = (config: ConnectionConfig, settings?: string): Effect.Effect<Database, Failure, Scope.Scope> =>
  Effect.flatMap(endpointOf(config), (endpoint) => connect(endpoint, settings))

/** Waits for a polite goodbye, but not for long: a server that has stalled must not hold up a restart. */
export function hangUp(client: pg.Client, goodbye: Promise<unknown>): Effect.Effect<void> {
  return Effect.async((resume) => {
    const finish = (): void => {
      clearTimeout(timer)
      client.connection.stream.destroy()
      resume(Effect.void)
    }
    const timer = setTimeout(finish, 1000)
    goodbye.then(finish, finish)
  })
}
