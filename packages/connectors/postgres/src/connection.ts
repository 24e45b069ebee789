import { type Failure, messageOf } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import pg from "pg"
import { postgresFailure } from "./errors.js"
import { type Endpoint, endpointOf } from "./network/endpoint.js"
import type { ConnectionConfig } from "./network/options.js"

export type { ConnectionConfig }

/** A row as the server's text, with `null` for NULL. */
export type TextRow = Array<string | null>

/** Leaves every value as the server's own text. */
export const AS_TEXT = { getTypeParser: () => (text: string) => text } as pg.CustomTypesConfig

/** Makes the text of every value the same, whatever the server's, the database's or the role's own settings. */
export const CANONICAL_TEXT = `SET TimeZone = 'UTC'; SET DateStyle = 'ISO, YMD'; SET IntervalStyle = 'iso_8601';
  SET extra_float_digits = 3; SET bytea_output = 'hex'; SET lc_monetary = 'C'; SET xmloption = 'content';
  SET array_nulls = on`

/** For sessions that run only our own queries, none of which gains as much from compiling as that would cost. */
export const OWN_QUERIES = `${CANONICAL_TEXT}; SET jit = off`

/** One session on a server. Its errors come sorted by how they are recovered from. */
export class Database {
  constructor(
    readonly client: pg.Client,
    /** The way that worked, for further connections to the same server. */
    readonly endpoint: Endpoint,
  ) {}

  get place(): string {
    return this.endpoint.place
  }

  query<Row extends pg.QueryResultRow>(text: string, values: Array<unknown> = []): Effect.Effect<Array<Row>, Failure> {
    return this.attempt(async () => (await this.client.query<Row>(text, values)).rows)
  }

  /** For a query that always gives one row. */
  one<Row extends pg.QueryResultRow>(text: string, values: Array<unknown> = []): Effect.Effect<Row, Failure> {
    return Effect.map(this.query<Row>(text, values), ([row]) => row as Row)
  }

  setting(name: string): Effect.Effect<string, Failure> {
    return Effect.map(this.one<{ value: string }>("SELECT current_setting($1) AS value", [name]), ({ value }) => value)
  }

  /** Rows as the server's own text. */
  texts(text: string, values: Array<unknown> = []): Effect.Effect<Array<TextRow>, Failure> {
    const query = { text, values, rowMode: "array", types: AS_TEXT } as const
    return this.attempt(async () => (await this.client.query<TextRow>(query)).rows)
  }

  /** Runs any number of statements in one round trip. */
  execute(statements: string): Effect.Effect<void, Failure> {
    return Effect.asVoid(this.attempt(() => this.client.query(statements)))
  }

  attempt<A>(action: () => Promise<A>): Effect.Effect<A, Failure> {
    return Effect.tryPromise({ try: action, catch: (error) => postgresFailure(this.place, error) })
  }
}

/** What a server answers when it wants TLS and got none, or the other way round. */
const WANTS_THE_OTHER_WAY = /does not support SSL|pg_hba\.conf/

/** Opens a session, and sets nothing in it. */
export const logIn = (endpoint: Endpoint): Effect.Effect<Database, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const client = yield* Effect.acquireRelease(
      Effect.sync(() => new pg.Client(endpoint.client)),
      (client) => hangUp(client, client.end()),
    )
    // A connection that breaks while idle fails its next query, which is where that is handled.
    client.on("error", () => {})
    const { place, fallback } = endpoint
    const database = new Database(client, { place, client: endpoint.client })
    return yield* Effect.catchIf(
      Effect.as(
        database.attempt(() => client.connect()),
        database,
      ),
      (failure) => fallback !== undefined && WANTS_THE_OTHER_WAY.test(messageOf(failure.cause)),
      () => logIn({ place, client: { ...endpoint.client, ssl: fallback } }),
    )
  })

export const connect = (endpoint: Endpoint, settings = ""): Effect.Effect<Database, Failure, Scope.Scope> =>
  Effect.tap(logIn(endpoint), (database) => database.execute(`${OWN_QUERIES}; ${settings}`))

export const connectTo = (config: ConnectionConfig, settings?: string): Effect.Effect<Database, Failure, Scope.Scope> =>
  Effect.flatMap(endpointOf(config), (endpoint) => connect(endpoint, settings))

/** Waits for a polite goodbye, but not for long: a server that has stalled must not hold up a restart. */
function hangUp(client: pg.Client, goodbye: Promise<unknown>): Effect.Effect<void> {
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
