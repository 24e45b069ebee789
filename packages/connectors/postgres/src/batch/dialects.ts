import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { CANONICAL_TEXT, type ConnectionConfig, type Database, logIn } from "../connection.js"
import { endpointOf } from "../network/endpoint.js"
import { TypeCatalog } from "../types.js"

/** All that differs between polling Postgres and polling Redshift. */
export interface Dialect {
  readonly connector: string
  readonly port: number
  readonly poll: string
  readonly settings: string
  /** Rows have an `xmin`, which the cursor `txid` stands for. */
  readonly hasRowVersions: boolean
  /** A date is written as its midnight, unless the collection's schema asks for a plain date. */
  readonly datesAreMidnights: boolean
  types(database: Database): Effect.Effect<TypeCatalog, Failure>
}

export const POSTGRES: Dialect = {
  connector: "source-postgres-batch",
  port: 5432,
  poll: "5m",
  settings: CANONICAL_TEXT,
  hasRowVersions: true,
  datesAreMidnights: false,
  types: TypeCatalog.load,
}

/** The types that are not text, by the oids that Redshift's results carry. */
const REDSHIFT_TYPES = TypeCatalog.of({
  16: "bool",
  17: "bytea",
  20: "int8",
  21: "int2",
  23: "int4",
  700: "float4",
  701: "float8",
  1082: "date",
  1114: "timestamp",
  1184: "timestamptz",
  1266: "timetz",
  1700: "numeric",
  6551: "varbyte",
})

export const REDSHIFT: Dialect = {
  connector: "source-redshift-batch",
  port: 5439,
  poll: "24h",
  settings: "SET timezone TO 'UTC'; SET datestyle TO 'ISO, YMD'; SET extra_float_digits TO 2",
  hasRowVersions: false,
  datesAreMidnights: true,
  types: () => Effect.succeed(REDSHIFT_TYPES),
}

export const connectIn = (dialect: Dialect, config: ConnectionConfig): Effect.Effect<Database, Failure, Scope.Scope> =>
  endpointOf(config, dialect.port).pipe(
    Effect.flatMap(logIn),
    Effect.tap((database) => database.execute(dialect.settings)),
  )
