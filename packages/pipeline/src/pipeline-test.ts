import type { Change, Document } from "@tailrace/documents"
import type { Collection } from "./collection.js"
import type { PartitionSelector } from "./source.js"

/** Steps that feed a pipeline's derivations and check what comes out. No connector takes part. */
export interface PipelineTest {
  /** Tells it from a pipeline's other parts. */
  readonly _tag: "Test"
  /** What `tailrace test` calls it. */
  readonly name: string
  /** They run in order. */
  readonly steps: ReadonlyArray<TestStep>
}

/** One step of a pipeline's test. */
export type TestStep = IngestStep | VerifyStep

interface Step {
  readonly collection: Collection
  /** Its description, or its file and line. */
  readonly place?: string | undefined
}

/** Writes changes as one source transaction. */
export interface IngestStep extends Step {
  readonly _tag: "Ingest"
  readonly changes: ReadonlyArray<Omit<Change, "collection">>
  /** First combines them by key and puts them in key order, as Flow does. */
  readonly combine: boolean
}

/** Waits for all that can still reach the collection, and compares its reduced documents with those expected. */
export interface VerifyStep extends Step {
  readonly _tag: "Verify"
  /** In key order. What they leave out is not compared. */
  readonly expected: ReadonlyArray<Document>
  readonly partitions?: PartitionSelector | undefined
}
