import type { JsonObject } from "@tailrace/documents"
import type { TableName } from "../sql.js"
import type { Lsn } from "./lsn.js"

/** The transaction that is being read. */
export interface Transaction {
  readonly xid: number
  /** Where its commit is in the log. */
  readonly lsn: Lsn
  /** When it committed, in milliseconds since 1970. */
  readonly time: number
  /** Where the log stood before it. */
  readonly previous: Lsn
  /** Counts its changes so far. The log's own positions would not do, as the rows of one COPY share theirs. */
  ordinal: number
}

const asInteger = (lsn: Lsn): number | bigint => (lsn <= Number.MAX_SAFE_INTEGER ? Number(lsn) : lsn)

/** Makes the `source` in a document's `_meta`. Its `loc` is unique, and rises in the order of the changes. */
export class SourceStamps {
  private readonly common: JsonObject

  constructor({ schema, table }: TableName, tag: string | undefined) {
    this.common = { schema, table, ...(tag !== undefined && { tag }) }
  }

  ofChange({ xid, lsn, time, previous, ordinal }: Transaction): JsonObject {
    return { ...this.common, loc: [asInteger(previous), ordinal, asInteger(lsn)], ts_ms: time, txid: xid }
  }

  ofBackfill(row: number): JsonObject {
    return { ...this.common, loc: [-1, row, 0], snapshot: true }
  }
}
