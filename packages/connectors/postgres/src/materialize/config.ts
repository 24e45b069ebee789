import type { Binding } from "@tailrace/pipeline"
import * as Schema from "effect/Schema"
import { ConnectionFields } from "../connection.js"
import type { TableName } from "../sql.js"

export const MaterializeConfig = Schema.Struct({
  ...ConnectionFields,
  schema: Schema.optionalWith(Schema.NonEmptyString, { default: () => "public" }).annotations({
    description: "The schema of the checkpoints table, and of every table that names none.",
  }),
})
export type MaterializeConfig = typeof MaterializeConfig.Type

export const MaterializeResource = Schema.Struct({
  schema: Schema.optional(Schema.NonEmptyString).annotations({ description: "The table's schema." }),
  table: Schema.NonEmptyString.annotations({ description: "The table to write." }),
})
export type MaterializeResource = typeof MaterializeResource.Type

/** The options of one field, given in a binding's `fields.include`. */
export const FieldConfig = Schema.Struct({
  type: Schema.optional(Schema.String).annotations({ description: "The column's type, as DDL spells it." }),
})

export type TableBinding = Binding<MaterializeResource>

export const tableOf = ({ path: [schema = "", table = ""] }: Pick<Binding, "path">): TableName => ({ schema, table })
