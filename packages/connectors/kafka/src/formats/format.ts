import { type Document, type Json, stringifyJson } from "@tailrace/documents"
import type { Field, LogRecord } from "@tailrace/pipeline"
import type { KafkaConfig, TopicBinding } from "../config.js"
import type { Payload } from "../protocol/record-batch.js"

/** A value that its format cannot hold exactly. */
export class Unencodable extends Error {}

/** Writes a topic's keys and values. Its functions may throw `Unencodable`. */
export interface Format {
  key(record: LogRecord): Payload
  value(record: LogRecord): Payload
}

export const DELETED_FIELD = "_is_deleted"

export const valueFields = ({ keys, values, document }: TopicBinding): Array<Field> =>
  document === undefined ? [...keys, ...values] : [...keys, ...values, document]

export function extractorOf({ extract, config }: Field): (document: Document) => Json | undefined {
  if (config.castToString !== true) return extract
  return (document) => {
    const value = extract(document)
    return value === undefined || value === null || typeof value === "string" ? value : stringifyJson(value)
  }
}

export function jsonFormat(binding: TopicBinding, { deletions }: KafkaConfig): Format {
  const members = (fields: ReadonlyArray<Field>): ((document: Document) => string) => {
    const parts = fields.map((field) => ({ label: `${JSON.stringify(field.field)}:`, extract: extractorOf(field) }))
    return (document) => {
      let text = ""
      for (const { label, extract } of parts) {
        const value = extract(document)
        if (value === undefined) continue
        text += (text === "" ? label : `,${label}`) + (typeof value === "number" ? value : stringifyJson(value))
      }
      return text
    }
  }
  const [key, value] = [members(binding.keys), members(valueFields(binding))]
  return {
    key: ({ document }) => `{${key(document)}}`,
    value({ document, op }) {
      const text = value(document)
      if (deletions === "kafka") return `{${text}}`
      return `{${text}${text && ","}"${DELETED_FIELD}":${op === "delete" ? 1 : 0}}`
    },
  }
}
