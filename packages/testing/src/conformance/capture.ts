import { FULL_RANGE } from "@tailrace/documents"
import type { CaptureTask, Collection } from "@tailrace/pipeline"
import { aFlag } from "@tailrace/pipeline"
import type { StoreService } from "@tailrace/store"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Schedule from "effect/Schedule"
import { delegatedShard, storeWithFaults } from "../fault-points.js"
import {
  assertSubject,
  type ConformanceCase,
  type ConformanceRow,
  Crash,
  caseOf,
  expectRows,
  rowsCollection,
  runUntilIdle,
  type Step,
  start,
} from "./harness.js"

/** A capture connector for the conformance suite, with a way to make its source. */
export interface CaptureSubject {
  /** Makes a new, empty source, and a task that captures it into `target`. It is called once for each case. */
  prepare(target: Collection): SourceUnderTest | Promise<SourceUnderTest>
  /** The source sends to the running task, as a webhook does, and sends again what was not acknowledged. */
  readonly pushes?: boolean
  /** The source forgets what has been acknowledged, as a queue does, so a backfill is not tried. */
  readonly forgets?: boolean
}

/** A new, empty source, and a way to change it. */
export interface SourceUnderTest {
  /** A capture of that source. */
  readonly task: CaptureTask
  /** Adds rows, whose ids are new and rising. If the source `pushes`, it rejects unless they were acknowledged. */
  write(rows: ReadonlyArray<ConformanceRow>): unknown
}

const WHILE_STARTING = Schedule.upTo(Schedule.spaced("20 millis"), "30 seconds")

/** A source, and the rows that have been written to it. */
class Scene {
  private readonly written: Array<ConformanceRow> = []

  constructor(
    private readonly subject: CaptureSubject,
    private readonly source: SourceUnderTest,
    private readonly store: StoreService,
  ) {}

  /** Has two more rows captured: by one run, or by one that crashes and the next. */
  captureMore(crash?: Crash): Step {
    return Effect.gen(this, function* () {
      const rows = [1, 2].map((offset) => ({ id: this.written.length + offset, n: 10 * offset }))
      this.written.push(...rows)
      const { task } = this.source
      if (!this.subject.pushes) {
        yield* Effect.promise(async () => this.source.write(rows))
        if (crash) yield* crash.ends(runUntilIdle(this.crashing(crash), task))
        return yield* this.rerun(0)
      }
      let isAcknowledged = false
      const attempt = Effect.tryPromise(async () => {
        if (!isAcknowledged) await this.source.write(rows)
        isAcknowledged = true
      })
      const send = Effect.orDie(Effect.retry(Effect.uninterruptible(attempt), WHILE_STARTING))
      const sender = yield* Effect.fork(send)
      if (crash)
        yield* crash.ends(
          Effect.scoped(Effect.flatMap(start(this.crashing(crash), [task], false), (run) => run.awaitEnd)),
        )
      yield* Effect.scoped(
        Effect.flatMap(start(this.store, [task], false), (run) => Effect.raceFirst(Fiber.join(sender), run.awaitEnd)),
      )
    })
  }

  rerun(backfills: number): Step {
    const { task } = this.source
    const bindings = task.bindings.map((binding) => ({ ...binding, backfill: binding.backfill + backfills }))
    return runUntilIdle(this.store, { ...task, bindings })
  }

  /** Since its last truncation, the journal must have each row once. */
  check(when: string, truncations?: number): Step {
    return Effect.gen(this, function* () {
      const journal = yield* this.store.journal({ task: this.source.task.name, range: FULL_RANGE })
      let found: Array<ConformanceRow> = []
      let seen = 0
      for (let batch = yield* journal.read(0); batch !== undefined; batch = yield* journal.read(batch.next)) {
        for (const { op, document } of batch.changes) {
          if (op === "truncate") [found, seen] = [[], seen + 1]
          else found.push(document as ConformanceRow)
        }
      }
      yield* expectRows(when, found, this.written)
      if (seen < (truncations ?? 0)) yield* Effect.die(new Error(`${when}, the collection was not truncated`))
    })
  }

  /** The crash comes with the first batch that has changes in it. */
  private crashing(crash: Crash): StoreService {
    const faulty = storeWithFaults(this.store, crash.point)
    return {
      ...faulty,
      open: (shard) =>
        Effect.map(faulty.open(shard), (owned) => ({
          ...delegatedShard(owned),
          append: (batch) => {
            if (batch.changes.length > 0) crash.arm()
            return owned.append(batch)
          },
        })),
    }
  }
}

const restarts = (scene: Scene): Step =>
  Effect.gen(function* () {
    yield* Effect.zipRight(scene.captureMore(), scene.check("after the first run"))
    yield* Effect.zipRight(scene.captureMore(), scene.check("after a restart"))
    yield* Effect.zipRight(scene.rerun(0), scene.check("after a restart with nothing new"))
  })

const crashes = (scene: Scene): Step =>
  Effect.forEach(["store commit", "store append", "store commit", "store commit reply"], (step) =>
    Effect.zipRight(scene.captureMore(new Crash(step)), scene.check(`after a crash at "${step}"`)),
  )

const backfill = (scene: Scene): Step =>
  Effect.all([scene.captureMore(), scene.rerun(1), scene.check("after a backfill", 1)])

/** The cases for a capture connector. */
export function captureCases(subject: CaptureSubject): Array<ConformanceCase> {
  assertSubject("Conformance.capture", subject, { pushes: aFlag, forgets: aFlag })
  const on = (name: string, body: (scene: Scene) => Step): ConformanceCase =>
    caseOf(name, (store) =>
      Effect.flatMap(
        Effect.promise(async () => subject.prepare(rowsCollection(false))),
        (source) => body(new Scene(subject, source, store)),
      ),
    )
  return [
    on("captures each row once, and goes on after a restart", restarts),
    on("loses and repeats nothing, wherever it crashes", crashes),
    ...(subject.pushes || subject.forgets ? [] : [on("truncates and reads anew for a backfill", backfill)]),
  ]
}
