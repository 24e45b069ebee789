import type { Binding } from "@tailrace/pipeline"
import * as Schema from "effect/Schema"

export const SqliteConfig = Schema.Struct({
  path: Schema.NonEmptyString.annotations({ description: "The database file. It is created if it is missing." }),
})
export type SqliteConfig = typeof SqliteConfig.Type

export const SqliteResource = Schema.Struct({
  table: Schema.NonEmptyString.annotations({ description: "The table to write." }),
})
export type SqliteResource = typeof SqliteResource.Type

/** The options of one field, given in a binding's `fields.include`. */
export const FieldConfig = Schema.Struct({
  type: Schema.optional(Schema.String).annotations({ description: "The column's type, as DDL spells it." }),
  rewritten: Schema.optional(Schema.Boolean).annotations({
    description: "The capture writes every row again when this field changes its type, as a mirror's does.",
  }),
})

export type TableBinding = Binding<SqliteResource>
