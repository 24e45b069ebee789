import {
  Combiner,
  type Document,
  type Entry,
  type KeyChanges,
  locate,
  lookupKey,
  OP_POINTER,
  type Reduced,
  reduceEntries,
  stampUuid,
  valueAt,
  withMeta,
  withoutMeta,
} from "@tailrace/documents"
import type { Binding, Input, Row } from "@tailrace/pipeline"
import { blame } from "./blame.js"

interface Received extends Entry {
  readonly input: Input
}

/** What one `store` round holds for a binding. */
export interface Gathered {
  readonly truncate: boolean
  /** They can be gone through once. */
  readonly groups: Iterable<KeyChanges<Received>>
}

const MEND_REDUCTION = "Change the schema's reduce annotations to fit the data, and run again."
const OP_PATH = ["_meta", "op"]

/** Gathers one binding's changes by key, and turns them into the rows that its connector stores. */
export class BindingBuffer {
  /** How many stored documents to load at a time, once their size is known. */
  keysPerLoad: number | undefined
  private readonly combiner: Combiner<Received>
  /** Used instead, where a key's last change is all that counts. */
  private latest: Map<string | number, Input> | undefined
  private readonly stampsUuid: boolean
  private readonly stampsOp: boolean
  /** What stamping adds to `_meta`, and loading must take off again. */
  private readonly stamped: Array<string>
  private truncate = false

  /** `keepsInputs`: no two changes are combined, so that each can be rejected by itself. */
  constructor(
    readonly binding: Binding,
    keepsInputs: boolean,
  ) {
    const { collection, deltaUpdates, loads } = binding
    const policy = deltaUpdates && !keepsInputs ? "partial" : "all"
    this.latest = loads || deltaUpdates ? undefined : new Map()
    this.combiner = new Combiner(collection.keyOf, collection.readSchema.reducer, policy)
    const fields = [...binding.keys, ...binding.values]
    this.stampsUuid = fields.some(({ stamped, pointer }) => stamped && pointer !== OP_POINTER)
    this.stampsOp = fields.some(({ pointer }) => pointer === OP_POINTER)
    const ownsOp = this.stampsOp && !locate(collection.readSchema.shape, OP_PATH).declared
    this.stamped = [...(this.stampsUuid ? ["uuid"] : []), ...(ownsOp ? ["op"] : [])]
  }

  add(input: Input): void {
    const { op, document } = input.change
    try {
      if (op === "truncate") this.startOver()
      else if (this.latest) this.latest.set(lookupKey(this.binding.collection.keyOf(document)), input)
      else this.combiner.add({ op, document, input })
    } catch (error) {
      throw blame(error, this.binding.collection, document, MEND_REDUCTION)
    }
  }

  /** Drops what is gathered, and has the destination drop what it holds. */
  startOver(): void {
    this.combiner.drain()
    this.latest &&= new Map()
    this.truncate = true
  }

  take(): Gathered | undefined {
    if (!this.truncate && this.combiner.size === 0 && !this.latest?.size) return undefined
    const gathered = {
      truncate: this.truncate,
      groups: this.latest ? this.groupsOf(this.latest) : this.combiner.drain(),
    }
    this.latest &&= new Map()
    this.truncate = false
    return gathered
  }

  /** Made only when they are needed, so that they die young. */
  private *groupsOf(latest: ReadonlyMap<unknown, Input>): Gathered["groups"] {
    const { keyOf } = this.binding.collection
    for (const input of latest.values()) {
      const { op, document } = input.change
      yield { key: keyOf(document), entries: [{ op: op as Entry["op"], document, input }] }
    }
  }

  /** Each entry as it is, for delta updates. */
  deltaRows({ key, entries }: KeyChanges<Received>): Array<Row> {
    const { reducer } = this.binding.collection.readSchema
    return entries.map(({ op, document, input }) => {
      const isDeletion = op === "delete" || reducer.deletes(document)
      return {
        key,
        document: this.stamp(document, input, isDeletion ? "d" : input.change.isNew ? "c" : "u"),
        deleted: false,
      }
    })
  }

  /** The key's new value, given the one that the destination holds. */
  reducedRow({ key, entries }: KeyChanges<Received>, stored: Document | undefined): Row {
    const { collection, deletes } = this.binding
    const last = entries.at(-1) as Received
    const history: Reduced | undefined = stored && {
      document: withoutMeta(stored, this.stamped),
      deleted: deletes === "soft" && valueAt(stored, OP_PATH) === "d",
    }
    try {
      const { document, deleted } = reduceEntries(collection.readSchema.reducer, history, entries)
      if (deleted && deletes === "hard") return { key, document, deleted }
      const isNew = this.binding.loads ? history === undefined || history.deleted : last.input.change.isNew
      return { key, document: this.stamp(document, last.input, deleted ? "d" : isNew ? "c" : "u"), deleted: false }
    } catch (error) {
      throw blame(error, collection, last.document, MEND_REDUCTION)
    }
  }

  private stamp(document: Document, { publication, index }: Input, op: "c" | "u" | "d"): Document {
    const withUuid = this.stampsUuid ? withMeta(document, { uuid: stampUuid(publication, index) }) : document
    // A source that says for itself whether it created or updated knows better.
    const needsOp = op === "d" || (this.stampsOp && valueAt(document, OP_PATH) === undefined)
    return needsOp ? withMeta(withUuid, { op }) : withUuid
  }
}
