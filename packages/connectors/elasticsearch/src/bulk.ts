import { isArray, type JsonObject } from "@tailrace/documents"
import { Blocked, type Failure, guard, Transient } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import * as Schedule from "effect/Schedule"
import { reasonOf, refusal } from "./answers.js"
import { BACKOFF, type Cluster } from "./cluster.js"
import { objectAt } from "./mapping.js"

export interface BulkItem {
  readonly action: "index" | "create" | "delete"
  /** Its one or two lines. */
  readonly text: string
}

export interface BulkJob<Item extends BulkItem> {
  /** An alias or a data stream. */
  readonly target: string
  readonly requireAlias: boolean
  /** No two are for one document, so their order is free. */
  readonly items: Iterator<Item>
  /** Runs before each request. */
  readonly beforeSending: Effect.Effect<void, Failure>
  /** The server will never take this item. It has a newer version of the document if `isConflict`. */
  onRefused(item: Item, reason: string, isConflict: boolean): Effect.Effect<void, Failure>
}

const REQUEST_LENGTH = 1024 * 1024
const CONCURRENT_REQUESTS = 3

/** Each document gets this error, though none of them is at fault. */
const BROKEN_PIPELINE =
  /^pipeline with id \[.*\] (?:does not exist|could not be loaded)|^Pipeline processor configured for non-existent/

/** Sends items through the bulk API until each has landed or been refused. */
export class BulkSender {
  /** It shrinks when the server finds a request too large. */
  private limit = REQUEST_LENGTH

  constructor(private readonly cluster: Cluster) {}

  send<Item extends BulkItem>(job: BulkJob<Item>): Effect.Effect<void, Failure> {
    const worker = Effect.gen(this, function* () {
      for (;;) {
        const batch = yield* guard(() => this.take(job.items))
        if (batch.length === 0) return
        yield* this.deliver(job, batch)
      }
    })
    return Effect.all(Array(CONCURRENT_REQUESTS).fill(worker) as Array<typeof worker>, { concurrency: "unbounded" })
  }

  private take<Item extends BulkItem>(items: Iterator<Item>): Array<Item> {
    const batch: Array<Item> = []
    for (let length = 0; length < this.limit; ) {
      const { done, value } = items.next()
      if (done) break
      batch.push(value)
      length += value.text.length
    }
    return batch
  }

  private deliver<Item extends BulkItem>(job: BulkJob<Item>, batch: Array<Item>): Effect.Effect<void, Failure> {
    return Effect.gen(this, function* () {
      const backoff = yield* Schedule.driver(BACKOFF)
      for (let waiting = batch; ; ) {
        const { again, reason } = yield* this.attempt(job, waiting)
        if (again.length === 0) return
        waiting = again
        const message = `the server keeps putting off ${again.length} of the documents: ${reason}`
        yield* Effect.mapError(backoff.next(undefined), () => new Transient({ place: job.target, message }))
      }
    })
  }

  /** One request. It gives the items that the server could not take just now. */
  private attempt<Item extends BulkItem>(
    job: BulkJob<Item>,
    batch: Array<Item>,
  ): Effect.Effect<{ again: Array<Item>; reason?: string }, Failure> {
    return Effect.gen(this, function* () {
      const body = batch.map(({ text }) => text).join("")
      const query = {
        require_alias: job.requireAlias,
        filter_path: "items.*.status,items.*.error,items.*.failure_store",
      }
      yield* job.beforeSending
      const answer = yield* this.cluster.call({
        method: "POST",
        path: [job.target, "_bulk"],
        query,
        body,
        accept: [413],
      })
      if (answer.status === 413) return yield* Effect.as(this.split(job, batch, body.length), { again: [] })
      const { items } = answer.body
      if (!isArray(items) || items.length !== batch.length)
        return yield* new Transient({ place: job.target, message: "the answer does not list every document sent" })

      const again: Array<Item> = []
      let reason = ""
      for (const [index, item] of batch.entries()) {
        const outcome: JsonObject = objectAt(items[index], item.action)
        const status = Number(outcome.status)
        // A data stream with a failure store answers with success for a document that it does not take.
        if (outcome.failure_store === "used") {
          yield* job.onRefused(item, "it went to the data stream's failure store, which has the reason", false)
          continue
        }
        // Deleting what is not there is a 404 without an error.
        if (outcome.error === undefined && (status < 300 || status === 404)) continue
        if (status === 409 && item.action === "create") continue
        reason = reasonOf(outcome.error)
        if (BROKEN_PIPELINE.test(reason)) {
          const remedy =
            "Create that ingest pipeline, or take it out of the index's default_pipeline and final_pipeline."
          return yield* new Blocked({ place: job.target, message: `no document can be indexed: ${reason}`, remedy })
        }
        if (status === 429 || status >= 500) again.push(item)
        else if (isOwnFault(status, outcome)) yield* job.onRefused(item, reason, status === 409)
        else return yield* refusal(job.target, { status: status === 400 ? 503 : status, body: outcome })
      }
      return { again, reason }
    })
  }

  private split<Item extends BulkItem>(
    job: BulkJob<Item>,
    batch: Array<Item>,
    length: number,
  ): Effect.Effect<void, Failure> {
    const [only] = batch
    if (only !== undefined && batch.length === 1)
      return job.onRefused(only, `its ${Buffer.byteLength(only.text)} bytes are more than a request may have`, false)
    this.limit = Math.min(this.limit, Math.ceil(length / 2))
    const middle = batch.length >> 1
    return Effect.forEach([batch.slice(0, middle), batch.slice(middle)], (half) => this.deliver(job, half))
  }
}

/** A closed index also answers 400, as does an alias that cannot be written, and that is no fault of the document's. */
function isOwnFault(status: number, outcome: JsonObject): boolean {
  const { type, reason } = objectAt(outcome, "error")
  return (
    [400, 409, 413].includes(status) &&
    type !== "index_closed_exception" &&
    !String(reason).startsWith("no write index")
  )
}
