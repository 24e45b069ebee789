import { isObject, type JsonObject } from "@tailrace/documents"
import { DurationText, type FlowSpelling, optional, Secret, usually } from "@tailrace/pipeline"
import * as Schema from "effect/Schema"

/** A path within the bucket or the directory, without slashes at its ends. */
export const trimSlashes = (path: string): string => path.replace(/^\/+|\/+$/g, "")

const staysInside = (path: string): true | string =>
  trimSlashes(path)
    .split("/")
    .every((part) => !/^\.{0,2}$|[\\\p{Cc}]/u.test(part)) ||
  "expected names parted by slashes, none of them empty, . or .., and no backslash or control character"

const Delimiter = Schema.String.pipe(
  Schema.filter(
    (text) =>
      (Buffer.byteLength(text) === 1 && !/["\r\n]/.test(text)) ||
      "expected one character of one byte, other than a quote or a line break",
  ),
)

const FileOptions = Schema.Struct({
  prefix: optional(
    Schema.String.pipe(Schema.filter((path) => path === "" || staysInside(path))),
    "What every file's name starts with, before the binding's path.",
  ),
  uploadInterval: usually(
    DurationText,
    "5m",
    "How often the rows that wait become a file. With 0, every transaction makes one.",
  ),
  maxFileBytes: usually(
    Schema.Int.pipe(Schema.positive()),
    10 * 2 ** 30,
    "A file is ended once it holds this many bytes, counted before compression.",
  ),
  compression: usually(Schema.Literal("gzip", "none"), "gzip", "Whether files are .csv.gz or .csv."),
  delimiter: usually(Delimiter, ",", "What stands between the columns."),
  nullString: usually(Schema.String, "", "What stands for null. A text that is spelled the same is quoted."),
  header: usually(Schema.Boolean, true, "Whether a file begins with a line of column names."),
  formulas: usually(
    Schema.Literal("escape", "verbatim"),
    "escape",
    "Text that a spreadsheet would run as a formula gets an apostrophe before it, or is written as it is.",
  ),
})
export type FileOptions = typeof FileOptions.Type

const nullNeedsNoQuotes = ({ nullString, delimiter }: FileOptions): true | Schema.FilterIssue =>
  !(/["\r\n]/.test(nullString) || nullString.includes(delimiter)) || {
    path: ["nullString"],
    message: "expected a text without the delimiter, a quote or a line break",
  }

export const CsvConfig = Schema.Struct({
  directory: Schema.NonEmptyString.annotations({ description: "Where the files go. It is created if it is missing." }),
  ...FileOptions.fields,
}).pipe(Schema.filter(nullNeedsNoQuotes))
export type CsvConfig = typeof CsvConfig.Type

export const GcsConfig = Schema.Struct({
  bucket: Schema.String.pipe(
    Schema.filter((name) => /^[a-z\d][a-z\d._-]*$/.test(name) || "expected a bucket's name, without gs:// or a path"),
  ).annotations({ description: "The bucket, which must exist." }),
  credentialsJson: Secret.annotations({
    description: "The text of a service account's key file. The role roles/storage.objectCreator is enough.",
  }),
  endpoint: Schema.optional(
    Schema.String.pipe(Schema.filter((url) => (/^https?:/.test(url) && URL.canParse(url)) || "expected a URL")),
  ).annotations({
    description: "Another address of the API, such as an emulator's. Over http no credentials are sent.",
  }),
  ...FileOptions.fields,
}).pipe(Schema.filter(nullNeedsNoQuotes))
export type GcsConfig = typeof GcsConfig.Type

export const FilesResource = Schema.Struct({
  path: Schema.String.pipe(Schema.filter(staysInside)).annotations({
    description: "The folder of the binding's files, below the prefix.",
  }),
})
export type FilesResource = typeof FilesResource.Type

const CSV_OPTIONS = {
  fileSizeLimit: "maxFileBytes",
  "csvConfig.delimiter": "delimiter",
  "csvConfig.nullString": "nullString",
  "csvConfig.skipHeaders": "skipHeaders",
}

/** In a catalog, a blank option has its default, and a key file may be given as an object. */
function translate({ credentialsJson, skipHeaders = null, ...options }: JsonObject): JsonObject {
  const isBlank = ([name, value]: [string, unknown]): boolean =>
    value === "" || (name === "maxFileBytes" && value === 0) || (isObject(value) && Object.keys(value).length === 0)
  return {
    ...(typeof skipHeaders === "boolean" && !("header" in options)
      ? { header: !skipHeaders }
      : { skipHeaders: skipHeaders || null }),
    ...Object.fromEntries(Object.entries(options).filter((entry) => !isBlank(entry))),
    ...(credentialsJson !== undefined && {
      credentialsJson: isObject(credentialsJson) ? JSON.stringify(credentialsJson) : credentialsJson,
    }),
  }
}

const resource: FlowSpelling = { translate: (options, collection = "") => ({ path: collection, ...options }) }

export const GCS_SPELLING = {
  config: { renamed: { ...CSV_OPTIONS, "advanced.endpoint": "endpoint" }, translate },
  resource,
}
export const CSV_SPELLING = { config: { renamed: CSV_OPTIONS, paths: ["directory"], translate }, resource }
