import { type Change, DocumentError, type Json } from "@tailrace/documents"
import {
  Blocked,
  type CaptureTask,
  type Collection,
  type Emission,
  type Failure,
  guard,
  writtenBy,
} from "@tailrace/pipeline"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import type { StateCache } from "../state-cache.js"
import type { TransactionWork } from "../transaction-loop.js"
import { blame, withoutSecrets } from "./blame.js"
import { BOUNDS, type ShardContext } from "./context.js"
import { admission, JournalOutput } from "./journal-output.js"

/** Long enough to make a commit's fixed cost small, and short enough for the documents to die young. */
const GATHER_MILLIS = 25

/** An emission that has been checked. */
export interface Captured extends Emission<Json> {
  /** Each change's size, or why it is to be rejected. */
  readonly verdicts: ReadonlyArray<number | Blocked>
  readonly bytes: number
  readonly endsTransaction: boolean
  /** It brings the oldest detached layer of state. */
  readonly hasState: boolean
  readonly isReplay?: boolean
}

/** Gives a change's size. For one that its collection does not admit it throws, or gives the fault if the task rejects. */
export function admitter(
  task: CaptureTask,
  areRedacted = false,
): (change: Change, found?: Blocked) => number | Blocked {
  const targets = new Map(
    task.bindings.map(({ target }) => {
      const { writeSchema } = target
      const schema = areRedacted && writeSchema.redacts() ? writeSchema.afterRedaction() : writeSchema
      return [target.name, { target, admit: admission(target, schema) }]
    }),
  )
  return (change, found) => {
    const binding = targets.get(change.collection)
    if (binding === undefined) {
      const message = `the connector wrote to ${change.collection}, which is none of its bindings' targets`
      throw new Blocked({ message, remedy: "Mend the connector." })
    }
    if (found !== undefined) {
      const fault = withoutSecrets(found, binding.target, change.document)
      if (task.onError !== "reject") throw fault
      return fault
    }
    try {
      return binding.admit(change)
    } catch (error) {
      const fault = blame(
        error,
        binding.target,
        change.document,
        "Widen the collection's schema to admit it, and run again.",
      )
      // What is not JSON could not be stored as a reject without being changed.
      if (task.onError === "reject" && error instanceof DocumentError && error.kind !== "invalidJson")
        return fault as Blocked
      throw fault
    }
  }
}

export function captureWork(
  task: CaptureTask,
  { owned, status, rejects, saltOf }: ShardContext,
  state: StateCache,
): TransactionWork<Captured> {
  const output = new JournalOutput(owned)
  const targets = new Map(writtenBy(task).map((target) => [target.name, target]))
  // Rejects are stored, and so are their keys. A document that failed its schema may pass none of its branches.
  const redactors = new Map(
    writtenBy(task).map(({ name, writeSchema, options }) => [
      name,
      writeSchema.strictRedactor(saltOf(options.redactSalt)),
    ]),
  )
  const fresh = (): { callbacks: Array<() => void>; documents: number; bytes: number; restsUntil: number } => ({
    callbacks: [],
    documents: 0,
    bytes: 0,
    restsUntil: 0,
  })
  let open = fresh()
  let checkpoint: Json = owned.checkpoint ?? null

  function consume(message: Captured, now: number): void {
    const publication = { time: now * 1000, producer: "" }
    message.changes.forEach((change, index) => {
      const verdict = message.verdicts[index] ?? 0
      if (typeof verdict === "number") output.add(change, verdict)
      if (typeof verdict === "number" && (!rejects.isWatching || message.isReplay)) return
      const met = {
        read: change.collection,
        collection: targets.get(change.collection) as Collection,
        change: { ...change, document: redactors.get(change.collection)?.(change.document) ?? change.document },
        publication,
        index,
      }
      if (typeof verdict === "number") rejects.observe(met)
      else rejects.reject(met, verdict)
    })
    if (message.hasState) state.storeDetached()
    if (message.checkpoint !== undefined) checkpoint = message.checkpoint
    if (message.onDurable !== undefined) open.callbacks.push(message.onDurable)
    open.restsUntil = message.hasMore ? open.restsUntil || now + GATHER_MILLIS : 0
    open.documents += message.changes.length
    open.bytes += message.bytes
  }

  return {
    maxBytes: BOUNDS.captureTransaction,
    get bytes() {
      return output.bytes
    },
    get restsUntil() {
      return open.restsUntil
    },
    consume: (message) => Effect.flatMap(Clock.currentTimeMillis, (now) => guard(() => consume(message, now))),
    spill: Effect.suspend(() => Effect.as(output.append(false), Effect.void)),
    close: Effect.gen(function* () {
      const closed = open
      open = fresh()
      const startedAt = yield* Clock.currentTimeNanos
      yield* output.append(true)
      if (rejects.hasReplay) yield* guard(() => rejects.finishReplay())
      const durable = yield* owned.commit(checkpoint)
      return Effect.gen(function* () {
        yield* durable
        yield* status.committed(closed.documents, closed.bytes, startedAt)
        for (const callback of closed.callbacks) callback()
      })
    }),
  }
}

/** Commits the rejects that are to be tried again, before the source is read. */
export const replayRejects = (
  task: CaptureTask,
  { rejects }: ShardContext,
  work: TransactionWork<Captured>,
): Effect.Effect<void, Failure> =>
  Effect.gen(function* () {
    const admit = admitter(task, true)
    const waiting = rejects.toReplay(writtenBy(task).map(({ name }) => name))[Symbol.iterator]()
    for (let next = yield* guard(() => waiting.next()); !next.done; next = yield* guard(() => waiting.next())) {
      const { change, document } = next.value
      const verdicts = [yield* guard(() => admit(change))]
      yield* work.consume({
        changes: [change],
        verdicts,
        bytes: document.length,
        endsTransaction: false,
        hasState: false,
        isReplay: true,
      })
      if (work.bytes >= work.maxBytes) yield* Effect.flatten(work.spill)
    }
    yield* Effect.flatten(work.close)
  })
