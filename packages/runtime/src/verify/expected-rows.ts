import { type Document, type Key, packKey, parseJson, sizeOf } from "@tailrace/documents"
import type { Binding, Expectation, Input, Row, State, StateSpace } from "@tailrace/pipeline"
import { BindingBuffer } from "../shards/binding-buffer.js"
import type { Tally } from "./verdict.js"

const PAGE_BYTES = 2 * 1024 * 1024

/** What one binding's resource should hold, kept on disk. */
export class ExpectedRows {
  /** A truncation is in flight, and with it every key. */
  isAllInFlight = false
  private readonly buffer: BindingBuffer
  private readonly inFlight: StateSpace<Key>
  private readonly dropped: StateSpace<Key>
  /** A truncation leaves the old key space behind. */
  private generation = 0

  constructor(
    private readonly binding: Binding,
    private readonly scratch: State,
  ) {
    this.buffer = new BindingBuffer(binding, false)
    this.inFlight = scratch.space(`in flight/${binding.id}`)
    this.dropped = scratch.space(`dropped/${binding.id}`)
  }

  private get rows(): StateSpace<readonly [Key, Document]> {
    return this.scratch.space(`expected/${this.generation}/${this.binding.id}`)
  }

  /** Reduces changes into the rows, as the task's own transactions do. */
  reduce(inputs: ReadonlyArray<Input>): void {
    for (const input of inputs) this.buffer.add(input)
    const gathered = this.buffer.take()
    if (gathered?.truncate) this.generation++
    const { rows } = this
    for (const group of gathered?.groups ?? []) {
      const packed = packKey(group.key)
      const row = this.buffer.reducedRow(group, this.binding.loads ? rows.get(packed)?.[1] : undefined)
      if (row.deleted) rows.delete(packed)
      else rows.set(packed, [row.key, row.document])
    }
  }

  /** Takes rows as their source has them. */
  put(documents: ReadonlyArray<Document>): void {
    const { rows } = this
    for (const document of documents) {
      const key = this.binding.collection.keyOf(document)
      rows.set(packKey(key), [key, document])
    }
  }

  noteInFlight({ change }: Input): void {
    this.isAllInFlight ||= change.op === "truncate"
    if (this.isAllInFlight) return
    const key = this.binding.collection.keyOf(change.document)
    this.inFlight.set(packKey(key), key)
  }

  /** Leaves out a key whose reject was dropped: the row that the destination has, or lacks, is meant to stay so. */
  noteDropped(packed: string): void {
    this.dropped.set(packed, parseJson(packed) as Key)
  }

  expectation(tally: Tally): Expectation {
    const { rows, inFlight, dropped } = this
    function* settled(): Iterable<Row> {
      for (const [packed, [key, document]] of rows.scan()) {
        if ((inFlight.get(packed) ?? dropped.get(packed)) !== undefined) continue
        tally.rows++
        yield { key, document, deleted: false }
      }
    }
    function* unsettled(): Iterable<Key> {
      for (const [, key] of inFlight.scan()) {
        tally.report({ kind: "inFlight", key })
        yield key
      }
      for (const [, key] of dropped.scan()) {
        tally.dropped++
        yield key
      }
    }
    return { rows: paged(settled(), ({ document }) => sizeOf(document)), inFlight: paged(unsettled(), sizeOf) }
  }
}

function* paged<Item>(items: Iterable<Item>, size: (item: Item) => number): Iterable<Array<Item>> {
  let page: Array<Item> = []
  let bytes = 0
  for (const item of items) {
    page.push(item)
    bytes += size(item) + 64
    if (bytes < PAGE_BYTES) continue
    yield page
    page = []
    bytes = 0
  }
  if (page.length > 0) yield page
}
