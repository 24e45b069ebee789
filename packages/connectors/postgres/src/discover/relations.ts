import type { Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type { BatchConfig } from "../batch/config.js"
import { type Dialect, inTransaction } from "../batch/dialects.js"
import { CHECKPOINTS_TABLE } from "../tables.js"
import type { DiscoveredRelation } from "./tables.js"

interface ColumnRow {
  readonly relation: number
  readonly schema_name: string
  readonly table_name: string
  readonly kind: string
  readonly name: string
  readonly place: number
  readonly type_oid: number
  readonly not_null: boolean
}

// Redshift's catalogs are those of Postgres 8.0, and it has neither JSON nor array functions for them.
const COLUMNS = `
  SELECT c.oid AS relation, n.nspname AS schema_name, c.relname AS table_name, c.relkind AS kind,
    a.attname AS name, a.attnum AS place, a.atttypid AS type_oid, a.attnotnull AS not_null
  FROM pg_catalog.pg_class c
  JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
  JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid
  WHERE c.relkind IN ('r', 'p', 'v', 'm') AND a.attnum > 0 AND NOT a.attisdropped
    AND n.nspname !~ '^pg_' AND n.nspname NOT IN ('information_schema', 'catalog_history')
    AND c.relname <> '${CHECKPOINTS_TABLE}' AND c.oid NOT IN (SELECT inhrelid FROM pg_catalog.pg_inherits)
    AND has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')
  ORDER BY n.nspname, c.relname, a.attnum`

const PRIMARY_KEYS = "SELECT conrelid AS relation, conkey AS places FROM pg_catalog.pg_constraint WHERE contype = 'p'"

/** What a batch capture could poll: the tables, and if asked the views, that the role may read. */
export const discoverRelations = (
  dialect: Dialect,
  config: BatchConfig,
  { views, schemas }: { readonly views: boolean; readonly schemas: ReadonlyArray<string> | undefined },
): Effect.Effect<Array<DiscoveredRelation>, Failure> =>
  inTransaction(dialect, config, (database) =>
    Effect.gen(function* () {
      const types = yield* dialect.types(database)
      const keys = yield* database.query<{ relation: number; places: Array<number> }>(PRIMARY_KEYS)
      const relations = new Map<number, [ColumnRow, ...Array<ColumnRow>]>()
      for (const row of yield* database.query<ColumnRow>(COLUMNS)) {
        if (schemas?.includes(row.schema_name) === false) continue
        if (!views && (row.kind === "v" || row.kind === "m")) continue
        if (!relations.get(row.relation)?.push(row)) relations.set(row.relation, [row])
      }
      return [...relations].map(([oid, rows]) => ({
        schema: rows[0].schema_name,
        table: rows[0].table_name,
        key: (keys.find(({ relation }) => relation === oid)?.places ?? []).flatMap(
          (place) => rows.find((row) => row.place === place)?.name ?? [],
        ),
        columns: rows.map(({ name, not_null, type_oid }) => {
          const type = types.get(type_oid)
          const isMidnight = dialect.datesAreMidnights && type.builtIn === "date"
          return { name, notNull: not_null, type: isMidnight ? { ...type, builtIn: "timestamp" } : type }
        }),
      }))
    }),
  )
