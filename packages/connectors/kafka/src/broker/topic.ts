import { explain, type LogPartition, type LogRecord, type Warning } from "@tailrace/pipeline"
import type { TopicBinding } from "../config.js"
import { type Format, Unencodable } from "../formats/format.js"
import { BatchWriter, type KafkaRecord, type RecordBatch } from "../protocol/record-batch.js"
import { Holds } from "./holds.js"
import type { Encoded } from "./segment-cache.js"

const TRUNCATE_HEADER = "tailrace-truncate"
const REDUCED_HEADER = "tailrace-reduced"

const REMEDY = "Include the field with castToString, exclude it, or set format to json. Consumers wait at this record."

export interface TopicPartition {
  readonly topic: Topic
  readonly index: number
  readonly log: LogPartition
  readonly holds: Holds
}

/** A binding, as clients see it. */
export class Topic {
  readonly partitions: ReadonlyArray<TopicPartition>
  /** The first record that could not be encoded. */
  fault: string | null = null

  constructor(
    readonly name: string,
    readonly binding: TopicBinding,
    logs: ReadonlyArray<LogPartition>,
    private readonly format: Format,
    private readonly onFault: (fault: Warning) => void,
  ) {
    this.partitions = logs.map((log, index) => ({ topic: this, index, log, holds: new Holds(log) }))
  }

  encode(records: ReadonlyArray<LogRecord>, deletions: "kafka" | "cdc"): Encoded {
    const batches: Array<RecordBatch> = []
    const faults: Array<number> = []
    let writer = new BatchWriter()
    for (const record of records) {
      try {
        writer.add(this.recordOf(record, deletions))
      } catch (error) {
        if (!(error instanceof Unencodable)) throw error
        faults.push(record.offset)
        batches.push(...writer.finish())
        writer = new BatchWriter()
        this.noteFault(record, error)
      }
    }
    return { batches: [...batches, ...writer.finish()], faults, isReduced: records.some(({ isReduced }) => isReduced) }
  }

  private recordOf(record: LogRecord, deletions: "kafka" | "cdc"): KafkaRecord {
    const { offset, op } = record
    const millis = Math.floor(record.time / 1000)
    if (op === "truncate") return { offset, millis, key: null, value: null, flag: TRUNCATE_HEADER }
    const value = op === "delete" && deletions === "kafka" ? null : this.format.value(record)
    return { offset, millis, key: this.format.key(record), value, flag: record.isReduced ? REDUCED_HEADER : undefined }
  }

  private noteFault({ document }: LogRecord, { message }: Unencodable): void {
    if (this.fault !== null) return
    const place = this.binding.collection.placeOf(document)
    this.fault = explain(this.name, { place, message, remedy: REMEDY })
    this.onFault({ place: `${this.name}: ${place}`, message, remedy: REMEDY })
  }
}
