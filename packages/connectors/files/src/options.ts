import { optional } from "@tailrace/pipeline"
import * as Schema from "effect/Schema"
import type { Outline } from "./failed-export.js"

export const COLUMN_TYPES = [
  "text",
  "integer",
  "decimal",
  "boolean",
  "date",
  "time",
  "timestamp",
  "timestamptz",
  "json",
] as const
/** What a column of a file can be read as. */
export type ColumnType = (typeof COLUMN_TYPES)[number]

const matching = (pattern: RegExp, expected: string): Schema.filter<typeof Schema.String> =>
  Schema.String.pipe(Schema.pattern(pattern, { message: () => `expected ${expected}` }))

const CharacterOrNone = matching(/^(?:[^\r\n]|none)$/, "one character, or none")

/** The options that concern a table's rows and values, whatever holds the table. */
export const TableFields = {
  skipLines: optional(Schema.NonNegativeInt, "How many lines stand above the header."),
  footerRows: optional(Schema.NonNegativeInt, "How many rows at the end, such as totals, are no data."),
  header: optional(Schema.Boolean, "Whether the first row names the columns. It does unless `columns` is given."),
  columns: optional(Schema.Array(Schema.NonEmptyString), "The columns' names, in order."),
  types: optional(
    Schema.Record({ key: Schema.String, value: Schema.Literal(...COLUMN_TYPES) }),
    "By column: its type. The name * stands for all the others.",
  ),
  nulls: optional(Schema.Array(Schema.String), "The spellings of null besides an empty cell, in place of the usual."),
  decimal: optional(Schema.Literal("point", "comma"), "What stands before a number's fraction."),
  dateOrder: optional(Schema.Literal("dmy", "mdy", "ymd"), "How to read a date such as 01/02/03."),
  defaultOffset: optional(
    matching(/^(?:Z|[+-]\d\d:\d\d)$/, "Z or +HH:MM"),
    "The UTC offset of timestamps without one.",
  ),
}

/** How to read a file. Each option overrides a guess. */
export const ParserOptions = Schema.Struct({
  format: optional(Schema.Literal("csv", "json"), "csv covers any delimiter; json covers arrays and JSON lines."),
  encoding: optional(Schema.NonEmptyString, "Such as windows-1250, or utf-8+windows-1252 for a file that mixes two."),
  delimiter: optional(
    matching(/^(?:[^\r\n]+)$/, "a character, tab or none"),
    "What separates cells; also tab or none.",
  ),
  quote: optional(CharacterOrNone, "What encloses a cell, or none."),
  escape: optional(
    CharacterOrNone,
    "What stands before a quote or delimiter that is part of a cell. It is usually the quote itself.",
  ),
  trim: optional(Schema.Boolean, "Whether to drop the spaces around unquoted text."),
  records: optional(matching(/^\//, "a JSON pointer"), "Where a JSON value holds its array of rows, such as /data."),
  ...TableFields,
})
export type ParserOptions = typeof ParserOptions.Type

/** The options of one read, and what the reader knows besides. */
export interface Reading extends ParserOptions {
  /** Spells an option as its user would give it, for a remedy. */
  spell<Option extends keyof ParserOptions>(option: Option, value: NonNullable<ParserOptions[Option]>): string
  /** What the place that a column goes to says of its type. `types` overrides it. */
  readonly expected?: ((column: string) => Expectation | undefined) | undefined
  /** Whether a column is part of what identifies a row. */
  readonly isKey?: ((column: string) => boolean) | undefined
  /** A row that cannot be read does not stop the read. It is passed on as far as possible, with its fault. */
  readonly keepsBadRows?: boolean | undefined
  /** Sees the file's outline before any type is settled, and throws if it should not be read. */
  readonly checkOutline?: ((outline: Outline) => void) | undefined
  /** What makes `checkOutline` take any file, as words to follow an option in a remedy. */
  readonly override?: string | undefined
  /** The file may be in the middle of an append, so a JSON value that has no end yet is left for later. */
  readonly mayGrow?: boolean | undefined
  /** Told of the line on which such a value starts. */
  readonly onUnfinished?: ((line: number) => void) | undefined
  /** Called as the first pass goes through the file, with the share that is done. */
  readonly onScan?: ((share: number) => void) | undefined
}

export interface Expectation {
  readonly type: ColumnType
  /** Who expects it, and what to do if a value does not fit. */
  readonly by: string
  readonly remedy: string
}
