import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { type ConnectionConfig, type Database, logIn } from "../connection.js"
import { serverError } from "../errors.js"
import { canonicalMoney } from "../money.js"
import { endpointOf } from "../network/endpoint.js"
import { CANONICAL_TEXT, NO_TIMEOUTS, type Settings, setting } from "../settings.js"
import { TypeCatalog } from "../types.js"

/** All that differs between polling Postgres and polling Redshift. */
export interface Dialect {
  readonly connector: string
  readonly port: number
  readonly poll: string
  readonly settings: Settings
  readonly hasMoney: boolean
  /** Unless it is told otherwise, the server folds even quoted names to lower case. */
  readonly foldsNames: boolean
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
  hasMoney: true,
  foldsNames: false,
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
  settings: { timezone: "'UTC'", datestyle: "'ISO, YMD'", extra_float_digits: "2" },
  hasMoney: false,
  foldsNames: true,
  hasRowVersions: false,
  datesAreMidnights: true,
  types: () => Effect.succeed(REDSHIFT_TYPES),
}

const UNKNOWN_SETTING = "42704"

/**
 * Runs `use` in one transaction on a connection of its own. All settings end with the transaction, so it is safe
 * behind a pooler in transaction mode.
 */
export const inTransaction = <A>(
  dialect: Dialect,
  config: ConnectionConfig,
  use: (database: Database) => Effect.Effect<A, Failure>,
): Effect.Effect<A, Failure> =>
  Effect.gen(function* () {
    const database = yield* logIn(yield* endpointOf(config, dialect.port))
    const settings = setting({ ...NO_TIMEOUTS, ...dialect.settings }, database.version, "SET LOCAL")
    // Under a role's stricter isolation, the snapshot would be older than the locks, and a rewritten table look empty.
    const begin = `BEGIN ISOLATION LEVEL READ COMMITTED; ${settings}${dialect.hasMoney ? `; ${canonicalMoney(true)}` : ""}`
    if (dialect.foldsNames) {
      yield* Effect.catchIf(
        database.execute(`${begin}; SET LOCAL enable_case_sensitive_identifier TO true`),
        ({ cause }) => serverError(cause)?.code === UNKNOWN_SETTING,
        () => Effect.zipRight(database.execute("ROLLBACK"), database.execute(begin)),
      )
    } else yield* database.execute(begin)
    const result = yield* use(database)
    yield* database.execute("COMMIT")
    return result
  }).pipe(Effect.scoped)
