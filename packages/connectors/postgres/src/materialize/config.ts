import type { Binding } from "@tailrace/pipeline"
import * as Schema from "effect/Schema"
import { ConnectionFields, namesOneServer, withConnectionSpelling, withoutBlanks } from "../network/options.js"
import type { TableName } from "../sql.js"
import { StallFields } from "../stalls.js"

export const MaterializeConfig = Schema.Struct({
  ...ConnectionFields,
  schema: Schema.optionalWith(Schema.NonEmptyString, { default: () => "public" }).annotations({
    description: "The schema of the checkpoints table, and of every table that names none.",
  }),
  nulCharacters: Schema.optionalWith(Schema.Literal("stop", "replace"), { default: () => "stop" }).annotations({
    description: "Postgres cannot store NUL in text: stop at such a value, or replace it with U+FFFD outside of keys.",
  }),
  asReplica: Schema.optionalWith(Schema.Boolean, { default: () => false }).annotations({
    description: "Writes as a subscription does: foreign keys go unchecked, and ordinary triggers do not fire.",
  }),
  ...StallFields,
}).pipe(Schema.filter(namesOneServer))
export type MaterializeConfig = typeof MaterializeConfig.Type

export const MaterializeResource = Schema.Struct({
  schema: Schema.optional(Schema.NonEmptyString).annotations({ description: "The table's schema." }),
  table: Schema.NonEmptyString.annotations({ description: "The table to write." }),
  afterCreate: Schema.optional(Schema.String).annotations({
    description: "SQL to run in the transaction that creates the table, such as CREATE INDEX.",
  }),
})
export type MaterializeResource = typeof MaterializeResource.Type

export const FLOW_SPELLING = {
  config: withConnectionSpelling({
    ignored: { "advanced.no_flow_document": "exclude flow_document in a binding's fields instead" },
  }),
  resource: { renamed: { additional_table_create_sql: "afterCreate" }, translate: withoutBlanks },
}

/** The options of one field, given in a binding's `fields.include`. */
export const FieldConfig = Schema.Struct({
  type: Schema.optional(Schema.String).annotations({ description: "The column's type, as DDL spells it." }),
  DDL: Schema.optional(Schema.String).annotations({ description: "Flow's name for type." }),
  castToString: Schema.optional(Schema.Boolean).annotations({ description: "Stores the value as text." }),
  notNull: Schema.optional(Schema.Boolean).annotations({
    description: "Whether the column is NOT NULL. By default it is if the schema rules out null.",
  }),
  rewritten: Schema.optional(Schema.Boolean).annotations({
    description: "The capture writes every row again when this field appears or changes its type, as a mirror's does.",
  }),
})

export type TableBinding = Binding<MaterializeResource>

export const tableOf = ({ path: [schema = "", table = ""] }: Pick<Binding, "path">): TableName => ({ schema, table })
