import { codesOf } from "../protocol.js"
import { type Encoding, UTF8 } from "./encoding.js"
import type { Lsn } from "./lsn.js"

/** A row as text. `null` is SQL's NULL; `undefined` is a TOASTed value that an update left unchanged. */
export type Tuple = Array<string | null | undefined>

export interface RelationColumn {
  readonly name: string
  readonly typeOid: number
  readonly typeModifier: number
  /** Old rows in the log carry it. */
  readonly isIdentity: boolean
}

export interface RowMessage {
  readonly tag: "row"
  readonly oid: number
  /** Given for a delete, and for an update whose identity changed or is the full row. */
  readonly before: Tuple | undefined
  /** `undefined` for a delete. */
  readonly after: Tuple | undefined
  readonly isInsert: boolean
}

export type LogMessage =
  | RowMessage
  | { readonly tag: "begin"; readonly xid: number; readonly lsn: Lsn; readonly time: number }
  | { readonly tag: "commit"; readonly lsn: Lsn }
  | { readonly tag: "relation"; readonly oid: number; readonly columns: ReadonlyArray<RelationColumn> }
  | { readonly tag: "truncate"; readonly oids: ReadonlyArray<number> }
  /** Not pgoutput's own: the server has nothing to send up to `lsn`. */
  | { readonly tag: "keepalive"; readonly lsn: Lsn; readonly urgent: boolean }

/** Postgres counts time from here. */
export const YEAR_2000 = Date.UTC(2000, 0, 1)

const [BEGIN, COMMIT, RELATION, INSERT, UPDATE, DELETE, TRUNCATE] = codesOf("BCRIUDT")
const [NEW_TUPLE, TEXT, NULL] = codesOf("Ntn")

/** Below this size a row becomes one string, of which its values are slices: that is cheaper than a string for each. */
const MAX_SLICED_BYTES = 512

/** Reads version 1 of pgoutput's protocol, keeping each value's text. It keeps no part of the buffer. */
export class PgoutputParser {
  private buffer: Buffer = Buffer.alloc(0)
  private at = 0

  constructor(private readonly encoding: Encoding = UTF8) {}

  /** Gives `undefined` for messages that do not matter here: origins, types and the like. */
  parse(whole: Buffer, start: number, end: number): LogMessage | undefined {
    const type = whole[start]
    if (type === INSERT || type === UPDATE || type === DELETE) return this.row(whole, start, end)
    const buffer = whole.subarray(start, end)
    this.buffer = buffer
    switch (type) {
      case BEGIN:
        return {
          tag: "begin",
          lsn: buffer.readBigUInt64BE(1),
          time: Number(buffer.readBigInt64BE(9) / 1000n) + YEAR_2000,
          xid: buffer.readUInt32BE(17),
        }
      case COMMIT:
        return { tag: "commit", lsn: buffer.readBigUInt64BE(10) }
      case RELATION:
        return this.relation()
      case TRUNCATE:
        return {
          tag: "truncate",
          oids: Array.from({ length: buffer.readUInt32BE(1) }, (_, index) => buffer.readUInt32BE(6 + 4 * index)),
        }
      default:
        return undefined
    }
  }

  private row(buffer: Buffer, start: number, end: number): RowMessage {
    const text = end - start > MAX_SLICED_BYTES ? undefined : buffer.toString("latin1", start, end)
    this.at = start + 5
    const before = buffer[this.at] === NEW_TUPLE ? undefined : this.tuple(buffer, text, start)
    const after = buffer[start] === DELETE ? undefined : this.tuple(buffer, text, start)
    return { tag: "row", oid: buffer.readUInt32BE(start + 1), before, after, isInsert: buffer[start] === INSERT }
  }

  /** `text` has a character for each byte from `start` on. */
  private tuple(buffer: Buffer, text: string | undefined, start: number): Tuple {
    const tuple: Tuple = new Array(buffer.readUInt16BE(this.at + 1))
    let at = this.at + 3
    for (let index = 0; index < tuple.length; index++) {
      const kind = buffer[at++]
      if (kind === TEXT) {
        const end = at + 4 + buffer.readUInt32BE(at)
        at += 4
        tuple[index] =
          text !== undefined && isAscii(buffer, at, end)
            ? text.slice(at - start, end - start)
            : this.encoding.decode(buffer, at, end)
        at = end
      } else tuple[index] = kind === NULL ? null : undefined
    }
    this.at = at
    return tuple
  }

  private relation(): LogMessage {
    const { buffer } = this
    this.at = 5
    const [_schema, _table] = [this.string(), this.string()]
    const count = buffer.readUInt16BE(this.at + 1)
    this.at += 3
    const columns = Array.from({ length: count }, (): RelationColumn => {
      const isIdentity = (buffer.readUInt8(this.at++) & 1) === 1
      const name = this.string()
      const typeOid = buffer.readUInt32BE(this.at)
      const typeModifier = buffer.readInt32BE(this.at + 4)
      this.at += 8
      return { name, typeOid, typeModifier, isIdentity }
    })
    return { tag: "relation", oid: buffer.readUInt32BE(1), columns }
  }

  private string(): string {
    const start = this.at
    this.at = this.buffer.indexOf(0, start) + 1
    return this.encoding.decode(this.buffer, start, this.at - 1)
  }
}

function isAscii(buffer: Buffer, start: number, end: number): boolean {
  let bits = 0
  for (let at = start; at < end; at++) bits |= buffer[at] as number
  return bits < 0x80
}
