import { type Json, stringifyJson } from "@tailrace/documents"
import { type Field, fieldsOf, type LogRecord } from "@tailrace/pipeline"
import type { KafkaConfig, TopicBinding } from "../config.js"
import { DELETED_FIELD, extractorOf } from "./fields.js"
import type { Format } from "./format.js"

/** Printable ASCII but for the quote and the backslash, which needs no escaping. */
const PLAIN = /^[ !#-[\]-~]*$/

function textOf(value: Json): string {
  if (typeof value === "string" && PLAIN.test(value)) return `"${value}"`
  return Number.isSafeInteger(value) ? `${value}` : stringifyJson(value)
}

function membersOf(fields: ReadonlyArray<Field>): (record: LogRecord) => string {
  const parts = fields.map((field) => {
    const label = `${JSON.stringify(field.field)}:`
    return { first: label, later: `,${label}`, extract: extractorOf(field) }
  })
  return (record) => {
    let text = ""
    for (const { first, later, extract } of parts) {
      const value = extract(record)
      if (value !== undefined) text += (text === "" ? first : later) + textOf(value)
    }
    return text
  }
}

/** Writes keys and values as JSON objects of their fields. */
export function jsonFormat(binding: TopicBinding, { deletions }: KafkaConfig): Format {
  const [key, value] = [membersOf(binding.keys), membersOf(fieldsOf(binding))]
  return {
    key: (record) => `{${key(record)}}`,
    value(record) {
      const text = value(record)
      if (deletions === "kafka") return `{${text}}`
      return `{${text}${text && ","}"${DELETED_FIELD}":${record.op === "delete" ? 1 : 0}}`
    },
  }
}
