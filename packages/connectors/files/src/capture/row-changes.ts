import { type Change, type Document, locate, valueAt, withMeta } from "@tailrace/documents"
import { Blocked, type Collection } from "@tailrace/pipeline"
import { type Batch, type Column, placeIn } from "../table.js"
import type { RowLedger } from "./row-ledger.js"
import { documentShaper, metaStamper } from "./shaping.js"

export interface Source {
  /** As `Version.name`. */
  readonly file: string
  /** The file in messages. */
  readonly place: string
  readonly columns: ReadonlyArray<Column>
  /** How many of its rows are captured already. */
  readonly skipped: number
  /** In table mode: what knows the rows so far, and the number of this reading. */
  readonly table: { readonly ledger: RowLedger; readonly reading: number } | undefined
}

export interface Changes {
  readonly changes: Array<Change>
  readonly faults: Map<Change, Blocked>
}

/** Turns the rows of one read of a file into changes of its collection. */
export class RowChanges {
  /** How many rows have gone by, the skipped ones included. */
  rows = 0
  /** The first line that could not be cut into values. */
  malformedLine: number | undefined
  hasGoodRows = false
  private readonly shape: (row: Document) => Document
  private readonly addMeta: ReturnType<typeof metaStamper>
  private readonly declaresOp: boolean

  constructor(
    private readonly target: Collection,
    private readonly source: Source,
    /** Otherwise a bad row stops the read. */
    private readonly rejects: boolean,
  ) {
    this.shape = documentShaper(target, source.columns)
    this.addMeta = metaStamper(target)
    this.declaresOp = declaresOp(target)
  }

  of({ rows, lines, faults: unread }: Batch<Document>): Changes {
    const { target, source } = this
    const { name: collection } = target
    const { file, table } = source
    const result: Changes = { changes: [], faults: new Map() }
    for (const [at, row] of rows.entries()) {
      const { error, text } = unread?.get(at) ?? {}
      if (text !== undefined) this.malformedLine ??= lines[at]
      if (this.rows++ < source.skipped) continue
      // A malformed row's text is not kept, since the schema could not tell which parts of it to redact.
      const document = text === undefined ? this.addMeta(this.shape(row), file, this.rows - 1) : {}
      const fault = error ?? this.violation(this.withOp(document, "c"), lines[at] ?? 0)
      if (fault !== undefined) {
        if (!this.rejects) throw fault
        if (table?.ledger.recordReject(document, text, file, table.reading) === false) continue
        const change: Change = { collection, op: "put", document: this.withOp(document, "c") }
        result.changes.push(change)
        result.faults.set(change, withoutRedacted(fault, target))
        continue
      }
      this.hasGoodRows = true
      const op = table === undefined ? "c" : table.ledger.record(document, file, table.reading, result.changes)
      if (op === undefined) continue
      result.changes.push({
        collection,
        op: "put",
        document: this.withOp(document, op),
        isNew: op === "c" || undefined,
      })
    }
    return result
  }

  /** A row that brings its own `_meta/op` keeps it. */
  private withOp(document: Document, op: "c" | "u"): Document {
    return this.declaresOp && valueAt(document, OP_PATH) === undefined ? withMeta(document, { op }) : document
  }

  private violation(document: Document, line: number): Blocked | undefined {
    const violation = this.target.writeSchema.check(document)
    const remedy = `Correct the file, or widen the schema of ${this.target.name}.`
    return violation && new Blocked({ place: placeIn(this.source.place, line), message: violation.message, remedy })
  }
}

const OP_PATH = ["_meta", "op"]

export const declaresOp = ({ writeSchema }: Collection): boolean => locate(writeSchema.shape, OP_PATH).declared

/** A cell's fault quotes the cell, and a reject keeps the message. */
function withoutRedacted(fault: Blocked, { writeSchema }: Collection): Blocked {
  const isRedacted = [...writeSchema.shape.properties].some(
    ([name, { facts }]) => facts.redact !== undefined && fault.place?.endsWith(`column ${name}`),
  )
  if (!isRedacted) return fault
  return new Blocked({
    place: fault.place,
    message: "the value is not of its column's type",
    remedy: "Correct the file.",
  })
}
