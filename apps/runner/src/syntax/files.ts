import * as Args from "@effect/cli/Args"
import * as Command from "@effect/cli/Command"
import * as Options from "@effect/cli/Options"
import { lazily } from "./lazily.js"
import { destinationUrl, flag, text as requiredText } from "./options.js"

const text = (...described: Parameters<typeof requiredText>): Options.Options<string | undefined> =>
  Options.withDefault(requiredText(...described), undefined)

const source = Args.text({ name: "file-or-url" }).pipe(
  Args.withDescription("CSV, TSV, JSON or JSON lines, plain or gzip: a path, /dev/stdin or an http(s) URL."),
)

const reading = {
  format: text("format", "csv|json", "csv covers any delimiter; json covers arrays and JSON lines."),
  encoding: text("encoding", "NAME", "Such as windows-1250, or utf-8+windows-1252 for a file that mixes two."),
  delimiter: text("delimiter", "X", "What separates cells; also tab or none."),
  quote: text("quote", "X", "What encloses a cell, or none."),
  escape: text("escape", "X", "What stands before a quote or delimiter that is part of a cell."),
  trim: text("trim", "true|false", "Whether to drop the spaces around unquoted text."),
  skipLines: text("skip-lines", "N", "How many lines stand above the header."),
  footerRows: text("footer-rows", "N", "How many rows at the end, such as totals, are no data."),
  header: text("header", "true|false", "Whether the first row names the columns. It does unless --columns is given."),
  columns: text("columns", "a,b", "The columns' names, in order."),
  types: text(
    "types",
    "a=TYPE,b=TYPE",
    "Each is text, integer, decimal, boolean, date, time, timestamp, timestamptz or json. * stands for all other columns.",
  ),
  nulls: text("nulls", "a,b", "The spellings of null besides an empty cell, in place of the usual."),
  decimal: text("decimal", "point|comma", "What stands before a number's fraction."),
  dateOrder: text("date-order", "dmy|mdy|ymd", "How to read a date such as 01/02/03."),
  defaultOffset: text("default-offset", "+HH:MM", "The UTC offset of timestamps without one."),
  records: text("records", "POINTER", "Where a JSON value holds its array of rows, such as /data."),
  requestHeaders: requiredText("request-header", "'NAME: VALUE'", "A header to send with the request for a URL.").pipe(
    Options.repeated,
  ),
}

const load = Command.make(
  "load",
  {
    source,
    destination: destinationUrl,
    table: text("table", "NAME", "The table. The default is the file's name."),
    key: text("key", "a,b", "The columns that identify a row. The default is the table's own key, if the file has it."),
    replace: flag("replace", "Make the table hold only the file's rows."),
    append: flag("append", "Add the rows to a table without a key, even if they are there already."),
    force: flag(
      "force",
      "Replace rows even if the file looks like a failed export, or the rows are a child table's or partly hidden.",
    ),
    json: flag("json", "Print the summary as JSON."),
    reading,
  },
  lazily(() => import("../commands/load.js")),
).pipe(Command.withDescription("Load a file into a table, all of it or none."))

const preview = Command.make(
  "preview",
  { source, limit: text("limit", "N", "Print only the first rows. Types still come from them all."), reading },
  lazily(() => import("../commands/preview.js")),
).pipe(Command.withDescription("Print a file's rows as load would read them."))

export const fileCommands = [load, preview] as const
