import { Blocked, type Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type pg from "pg"
import { postgresFailure, serverError } from "./errors.js"
import { canonicalMoney } from "./money.js"
import { chooseHost } from "./network/choose-host.js"
import { type Endpoint, endpointOf } from "./network/endpoint.js"
import type { Host } from "./network/hosts.js"
import type { Login } from "./network/login.js"
import type { ConnectionConfig } from "./network/options.js"
import { directUrlRemedy, isProxied, requireOwnSession } from "./network/pooler.js"
import { OWN_QUERIES, setting } from "./settings.js"

export type { ConnectionConfig }

/** A row as the server's text, with `null` for NULL. */
export type TextRow = Array<string | null>

/** Leaves every value as the server's own text. */
export const AS_TEXT = { getTypeParser: () => (text: string) => text } as pg.CustomTypesConfig

/** One session on a server. Its errors come sorted by how they are recovered from. */
export class Database implements Login {
  readonly client: pg.Client
  readonly version: number
  readonly processId: number
  readonly host: Host
  /** For further connections to the same server, of all that the URL lists. */
  readonly endpoint: Endpoint

  constructor({ client, version, processId, host }: Login & { readonly host: Host }, endpoint: Endpoint) {
    this.client = client
    this.version = version
    this.processId = processId
    this.host = host
    this.endpoint = { ...endpoint, place: endpoint.placeOf(host), hosts: [host], wanted: "any", isShuffled: false }
  }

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

/** Opens a connection, and sets nothing in it. Behind a pooler, each of its transactions may run in another session. */
export const logIn = (endpoint: Endpoint): Effect.Effect<Database, Failure, Scope.Scope> =>
  Effect.uninterruptibleMask((restore) =>
    restore(chooseHost(endpoint)).pipe(
      Effect.tap(({ client }) => Effect.addFinalizer(() => hangUp(client, client.end()))),
      Effect.map((login) => new Database(login, endpoint)),
    ),
  )

const ownSettings = ({ version }: Database, settings: string): string =>
  `${setting(OWN_QUERIES, version)}; ${canonicalMoney(false)}; ${settings}`

/** Makes sure that no pooler shares the session with others, and only then sets it up for our own queries. */
export const claimSession = (database: Database, settings = ""): Effect.Effect<void, Failure> =>
  Effect.zipRight(
    requireOwnSession(database, logIn(database.endpoint)),
    database.execute(ownSettings(database, settings)),
  )

export const connectTo = (config: ConnectionConfig, settings?: string): Effect.Effect<Database, Failure, Scope.Scope> =>
  endpointOf(config).pipe(
    Effect.flatMap(logIn),
    Effect.tap((database) => claimSession(database, settings)),
  )

/** Opens a further session beside one that is claimed, given its `endpoint`. */
export const connect = (endpoint: Endpoint, settings = ""): Effect.Effect<Database, Failure, Scope.Scope> =>
  Effect.tap(logIn(endpoint), (database) => database.execute(ownSettings(database, settings)))

export function forReplication(endpoint: Endpoint): Endpoint {
  const client = { ...endpoint.client, replication: "database" }
  return { ...endpoint, client }
}

const SYNTAX_ERROR = "42601"

/** Most poolers refuse a replication connection or make it an ordinary one, even in session mode. Ask before making a slot. */
export const requireReplication = (database: Database): Effect.Effect<void, Failure> =>
  Effect.flatMap(logIn(forReplication(database.endpoint)), (trial) => trial.execute("IDENTIFY_SYSTEM")).pipe(
    Effect.scoped,
    Effect.catchAll(({ cause, message }) =>
      // The capture's own checks explain other faults better.
      serverError(cause)?.code === SYNTAX_ERROR || /startup parameter/.test(message)
        ? new Blocked({
            place: database.place,
            message: "it is a connection pooler that does not pass on replication connections",
            remedy: directUrlRemedy(database.host),
          })
        : Effect.void,
    ),
    Effect.whenEffect(isProxied(database)),
    Effect.asVoid,
  )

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
