import type { Change } from "@tailrace/documents"
import { Blocked, type Failure, type Input, messageOf } from "@tailrace/pipeline"
import type { Batch } from "@tailrace/store"
import * as Effect from "effect/Effect"
import type { Inbox } from "../inbox.js"
import type { Lane, Read, ReadPlan } from "./plan.js"

/** One journal batch, cut down to what a shard reads. */
export interface Delivery {
  readonly inputs: ReadonlyArray<Input>
  readonly bytes: number
  readonly endsTransaction: boolean
  /** How far each lane has been read, this batch included. */
  readonly offsets: ReadonlyArray<number>
}

/** Reads a shard's journals into its inbox: by priority, then by publication time, each transaction in one piece. */
export const runShuffle = (plan: ReadPlan, inbox: Inbox<Delivery>): Effect.Effect<never, Failure> =>
  Effect.gen(function* () {
    const { lanes } = plan
    const offsets = [...plan.start]
    const peeked: Array<Batch | undefined> = lanes.map(() => undefined)
    let unfinished: number | undefined

    for (;;) {
      const candidates = unfinished === undefined ? [...lanes.keys()] : [unfinished]
      for (const lane of candidates) peeked[lane] ??= yield* (lanes[lane] as Lane).journal.read(offsets[lane] ?? 0)
      const lane = firstInLine(lanes, peeked, candidates)
      if (lane === undefined) {
        const arrivals = candidates.map((lane) => (lanes[lane] as Lane).journal.awaitBeyond(offsets[lane] ?? 0))
        yield* arrivals.length === 0 ? Effect.never : arrivals.reduce((left, right) => Effect.raceFirst(left, right))
        continue
      }
      const batch = peeked[lane] as Batch
      peeked[lane] = undefined
      offsets[lane] = batch.next
      unfinished = batch.endsTransaction ? undefined : lane
      const inputs = yield* route(plan.reads, lanes[lane] as Lane, batch)
      const bytes = Math.ceil((batch.bytes * inputs.length) / Math.max(1, batch.changes.length))
      yield* inbox.offer({ inputs, bytes, endsTransaction: batch.endsTransaction, offsets: [...offsets] })
    }
  })

function firstInLine(
  lanes: ReadonlyArray<Lane>,
  peeked: ReadonlyArray<Batch | undefined>,
  candidates: ReadonlyArray<number>,
): number | undefined {
  const priority = (lane: number): number => lanes[lane]?.priority ?? 0
  const time = (lane: number): number => peeked[lane]?.publication.time ?? 0
  const ready = candidates.filter((lane) => peeked[lane] !== undefined)
  return ready.sort((left, right) => priority(right) - priority(left) || time(left) - time(right))[0]
}

function route(reads: ReadonlyArray<Read>, { members }: Lane, batch: Batch): Effect.Effect<Array<Input>, Blocked> {
  const { changes, publication, offset } = batch
  const inputs: Array<Input> = []
  for (let index = 0; index < changes.length; index++) {
    const change = changes[index] as Change
    for (const { read, start } of members.get(change.collection) ?? []) {
      if (offset < start) continue
      const { id, source, isOurs } = reads[read] as Read
      const { collection } = source
      const hasOwnSchema = change.op === "put" && collection.options.readSchema !== undefined
      const violation = hasOwnSchema ? collection.readSchema.check(change.document) : undefined
      if (violation !== undefined) {
        const remedy = "Widen the read schema to admit the document, and run again. Nothing was skipped."
        return Effect.fail(
          new Blocked({ place: collection.placeOf(change.document), message: violation.message, remedy }),
        )
      }
      try {
        if (change.op === "truncate" || (isOurs?.(change) ?? true)) inputs.push({ read, change, publication, index })
      } catch (cause) {
        const message = `the shuffle of ${id} threw: ${messageOf(cause)}`
        const remedy = "Mend the function, and run again. Nothing was skipped."
        return Effect.fail(new Blocked({ place: collection.placeOf(change.document), message, remedy, cause }))
      }
    }
  }
  return Effect.succeed(inputs)
}
