import { Blocked, type Field, fieldsOf, type LogRecord } from "@tailrace/pipeline"
import avro from "avsc"
import type { KafkaConfig, TopicBinding } from "../config.js"
import type { Registry } from "../registry/registry.js"
import { type AvroType, avroName, type Member, nullable, record, STRING, typeFor } from "./avro-types.js"
import { DELETED_FIELD, extractorOf } from "./fields.js"
import type { Format } from "./format.js"

/** A zero byte and the schema's id come before the Avro. */
const PREFIX_BYTES = 5

const EXACT_LONG = avro.types.LongType.__with({
  fromBuffer: (buffer: Buffer) => buffer.readBigInt64LE(),
  toBuffer(value: number | bigint) {
    const buffer = Buffer.alloc(8)
    buffer.writeBigInt64LE(BigInt(value))
    return buffer
  },
  fromJSON: BigInt,
  toJSON: Number,
  isValid: (value: unknown) => typeof value === "bigint" || Number.isInteger(value),
  compare: (left: bigint, right: bigint) => Math.sign(Number(left - right)),
})

/** Registers a topic's schemas, and writes its records in the Confluent wire format. */
export function avroFormat(topic: string, binding: TopicBinding, config: KafkaConfig, registry: Registry): Format {
  const isCdc = config.deletions === "cdc"
  const memberOf = (field: Field, parent: string, isRequired: boolean): Member<LogRecord> => {
    const text = isRequired && !field.shape.types.has("null") ? STRING : nullable(STRING)
    const name = `${parent}.${avroName(field.field)}`
    const type = field.config.castToString === true ? text : typeFor(field.shape, isRequired, name, isCdc)
    return { name: field.field, type, pick: extractorOf(field) }
  }
  const keys = binding.keys.map((field) => memberOf(field, "tailrace.key", field.required))
  // A deletion may hold nothing but its key.
  const values = fieldsOf(binding).map((field) =>
    memberOf(field, "tailrace.value", field.required && (!isCdc || binding.keys.includes(field))),
  )
  if (isCdc) {
    const type = { schema: "int", convert: (flag: unknown) => flag }
    values.push({ name: DELETED_FIELD, type, pick: ({ op }) => (op === "delete" ? 1 : 0) })
  }
  checkNames(topic, values)
  const encoder = (subject: string, type: AvroType<LogRecord>): Format["key"] =>
    encoderOf(type, registry.register(subject, JSON.stringify(type.schema)))
  return {
    key: encoder(`${topic}-key`, record("tailrace.Key", keys)),
    value: encoder(`${topic}-value`, record("tailrace.Value", values)),
  }
}

function checkNames(topic: string, members: ReadonlyArray<Member<LogRecord>>): void {
  const seen = new Map<string, string>()
  for (const { name } of members) {
    const other = seen.get(avroName(name))
    seen.set(avroName(name), name)
    if (other === undefined) continue
    throw new Blocked({
      place: `${topic}, field ${name}`,
      message: `Avro would spell it as it does ${other}`,
      remedy: "Exclude one of them, or give it another name with a projection.",
    })
  }
}

/** What it gives is valid until its next call. */
function encoderOf({ schema, convert }: AvroType<LogRecord>, id: number): Format["key"] {
  const usual = avro.Type.forSchema(schema as avro.Schema, { wrapUnions: false })
  const exact = avro.Type.forSchema(schema as avro.Schema, { wrapUnions: false, registry: { long: EXACT_LONG } })
  const scratch = Buffer.alloc(16 * 1024)
  scratch.writeInt32BE(id, 1)
  return (logRecord) => {
    const notes = { hasLargeInteger: false }
    const value = convert(logRecord, notes)
    const type = notes.hasLargeInteger ? exact : usual
    const end = type.encode(value, scratch, PREFIX_BYTES)
    return end >= 0
      ? scratch.subarray(0, end)
      : Buffer.concat([scratch.subarray(0, PREFIX_BYTES), type.toBuffer(value)])
  }
}
