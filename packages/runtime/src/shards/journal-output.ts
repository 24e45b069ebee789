import { type Change, DocumentError, measureDocument, project, typeOf } from "@tailrace/documents"
import type { Collection, Failure } from "@tailrace/pipeline"
import type { NewBatch, ShardStore } from "@tailrace/store"
import * as Effect from "effect/Effect"
import { BOUNDS, weightOf } from "./context.js"

/** Gives the check that every change to a collection must pass. It returns the weight, or throws a `DocumentError`. */
export function admission(
  collection: Collection,
  writeSchema = collection.writeSchema,
): (change: Pick<Change, "op" | "document">) => number {
  const keyParts = collection.key.map((pointer) => project(writeSchema.shape, pointer))
  return ({ op, document }) => {
    const bytes = weightOf(measureDocument(document))
    const violation = op === "put" ? writeSchema.check(document) : undefined
    if (violation !== undefined) throw violation
    if (op !== "delete") return bytes
    for (const { extract, required, shape, pointer } of keyParts) {
      const value = extract(document)
      const fits = value === undefined ? !required : shape.types.has(typeOf(value))
      if (!fits) throw new DocumentError("schemaViolation", "is missing or of the wrong type in a delete", pointer)
    }
    return bytes
  }
}

/** Gathers a transaction's output, and cuts it into journal batches. */
export class JournalOutput {
  bytes = 0
  private batches: Array<{ changes: Array<Change>; bytes: number }> = []
  private isUnfinished = false

  constructor(private readonly owned: ShardStore) {}

  add(change: Change, bytes: number): void {
    const last = this.batches.at(-1)
    if (last === undefined || last.bytes + bytes > BOUNDS.batch) this.batches.push({ changes: [change], bytes })
    else {
      last.changes.push(change)
      last.bytes += bytes
    }
    this.bytes += bytes
  }

  /** Hands what is gathered to the store. A transaction without output leaves no trace in the journal. */
  append(endsTransaction: boolean): Effect.Effect<void, Failure> {
    const { batches } = this
    if (batches.length === 0 && endsTransaction && this.isUnfinished) batches.push({ changes: [], bytes: 0 })
    if (batches.length > 0) this.isUnfinished = !endsTransaction
    this.batches = []
    this.bytes = 0
    const marked = batches.map(
      (batch, index): NewBatch => ({ ...batch, endsTransaction: endsTransaction && index === batches.length - 1 }),
    )
    return Effect.forEach(marked, (batch) => this.owned.append(batch), { discard: true })
  }
}
