import {
  type Document,
  type Json,
  OP_POINTER,
  PUBLISHED_AT_POINTER,
  publishedAt,
  stampUuid,
  stringifyJson,
  UUID_POINTER,
  valueAt,
  withMeta,
} from "@tailrace/documents"
import type { Field, LogRecord } from "@tailrace/pipeline"

export type Extractor = (record: LogRecord) => Json | undefined

export const DELETED_FIELD = "_is_deleted"

const OP_PATH = ["_meta", "op"]

/** A source that says for itself whether it created or updated knows better. */
const opOf = ({ op, document, isNew }: LogRecord): Json =>
  op === "delete" ? "d" : (valueAt(document, OP_PATH) ?? (isNew ? "c" : "u"))

const uuidOf = (record: LogRecord): string => stampUuid(record, record.index)

/** Stamps are worked out for the fields that show them, as copying each document to add them costs more than encoding it. */
function plainExtractor({ pointer, stamped, extract }: Field): Extractor {
  if (pointer === OP_POINTER) return opOf
  if (stamped && pointer === UUID_POINTER) return uuidOf
  if (stamped && pointer === PUBLISHED_AT_POINTER) return (record) => publishedAt(uuidOf(record))
  const marked = ({ op, document }: LogRecord): Document =>
    op === "delete" ? withMeta(document, { op: "d" }) : document
  return pointer === "" || pointer === "/_meta"
    ? (record) => extract(marked(record))
    : ({ document }) => extract(document)
}

export function extractorOf(field: Field): Extractor {
  const extract = plainExtractor(field)
  if (field.config.castToString !== true) return extract
  return (record) => {
    const value = extract(record)
    return value === undefined || value === null || typeof value === "string" ? value : stringifyJson(value)
  }
}
