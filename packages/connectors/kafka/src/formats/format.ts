import type { LogRecord } from "@tailrace/pipeline"
import type { Payload } from "../protocol/record-batch.js"

/** A value that its format cannot hold exactly. */
export class Unencodable extends Error {}

/** Writes a topic's keys and values. Its functions may throw `Unencodable`. */
export interface Format {
  key(record: LogRecord): Payload
  value(record: LogRecord): Payload
}
