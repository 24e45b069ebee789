import { type Binding, optional, usually, withoutBlanks } from "@tailrace/pipeline"
import * as Schema from "effect/Schema"
import { ConnectionFields, namesOneServer, withConnectionSpelling } from "../network/options.js"
import type { TableName } from "../sql.js"
import { StallFields } from "../stalls.js"

export const MaterializeConfig = Schema.Struct({
  ...ConnectionFields,
  schema: usually(
    Schema.NonEmptyString,
    "public",
    "The schema of the checkpoints table, and of every table that names none.",
  ),
  nulCharacters: usually(
    Schema.Literal("stop", "replace"),
    "stop",
    "Postgres cannot store NUL in text: stop at such a value, or replace it with U+FFFD outside of keys.",
  ),
  sourceTypes: usually(
    Schema.Boolean,
    true,
    "A new column that is jsonb, an array or a time at its Postgres source gets that type. In a catalog the default is false.",
  ),
  asReplica: usually(
    Schema.Boolean,
    false,
    "Writes as a subscription does: foreign keys go unchecked, and ordinary triggers do not fire.",
  ),
  ...StallFields,
}).pipe(Schema.filter(namesOneServer))
export type MaterializeConfig = typeof MaterializeConfig.Type

export const MaterializeResource = Schema.Struct({
  schema: optional(Schema.NonEmptyString, "The table's schema."),
  table: Schema.NonEmptyString.annotations({ description: "The table to write." }),
  afterCreate: optional(Schema.String, "SQL to run in the transaction that creates the table, such as CREATE INDEX."),
})
export type MaterializeResource = typeof MaterializeResource.Type

export const FLOW_SPELLING = {
  config: withConnectionSpelling({
    defaults: { sourceTypes: false },
    ignored: { "advanced.no_flow_document": "exclude flow_document in a binding's fields instead" },
  }),
  resource: { renamed: { additional_table_create_sql: "afterCreate" }, translate: withoutBlanks },
}

/** The options of one field, given in a binding's `fields.include`. */
export const FieldConfig = Schema.Struct({
  type: optional(Schema.String, "The column's type, as DDL spells it."),
  DDL: optional(Schema.String, "Flow's name for type."),
  castToString: optional(Schema.Boolean, "Stores the value as text."),
  notNull: optional(Schema.Boolean, "Whether the column is NOT NULL. By default it is if the schema rules out null."),
  rewritten: optional(
    Schema.Boolean,
    "The capture writes every row again when this field appears or changes its type, as a mirror's does.",
  ),
})

export type TableBinding = Binding<MaterializeResource>

export const tableOf = ({ path: [schema = "", table = ""] }: Pick<Binding, "path">): TableName => ({ schema, table })
