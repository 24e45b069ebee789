import type { Change } from "@tailrace/documents"
import {
  aFlag,
  type BindingOptions,
  Capture,
  type CaptureConnector,
  type MaterializationTask,
  type Transactor,
} from "@tailrace/pipeline"
import type { StoreService } from "@tailrace/store"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Schema from "effect/Schema"
import { connectorWithFaults, type FaultPoint, storeWithFaults } from "../fault-points.js"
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
} from "./harness.js"

/** A materialization connector for the conformance suite, with a way to make its destination. */
export interface MaterializationSubject {
  /** Makes a new, empty destination. It is called once for each case. */
  prepare(): DestinationUnderTest | Promise<DestinationUnderTest>
  /** The connector is `deltaOnly`, so a key's rows are added up, and deletes are not tried. */
  readonly deltaOnly?: boolean
  /** It writes directly, and so is only held to what is right where the last write wins. */
  readonly atLeastOnce?: boolean
}

/** A new, empty destination, and a way to read it back. */
export interface DestinationUnderTest {
  /** A task with this one binding. */
  task(binding: BindingOptions): MaterializationTask
  /** Every row that the destination holds, read without the connector. */
  read(): ReadonlyArray<ConformanceRow> | Promise<ReadonlyArray<ConformanceRow>>
}

const CRASH_STEPS = [
  "store reply",
  "commit",
  "commit reply",
  "store commit",
  "store commit reply",
  "acknowledge",
  "acknowledge reply",
]

/** A source, a destination, and what the destination ought to hold. */
class Scene {
  readonly expected = new Map<number, number>()
  private readonly log: Array<Array<Change>> = []
  private readonly collection
  backfill = 0

  constructor(
    private readonly subject: MaterializationSubject,
    private readonly destination: DestinationUnderTest,
    private readonly store: StoreService,
  ) {
    this.collection = rowsCollection(!subject.atLeastOnce)
  }

  /** Adds a transaction of the source. */
  write(op: Change["op"], ...ids: ReadonlyArray<number>): void {
    const n = 2 ** this.log.length
    const documents = op === "truncate" ? [{}] : ids.map((id) => (op === "put" ? { id, n } : { id }))
    this.log.push(documents.map((document) => ({ collection: this.collection.name, op, document })))
    if (op === "truncate") this.expected.clear()
    for (const id of ids) {
      if (op === "delete") this.expected.delete(id)
      else this.expected.set(id, n + (this.subject.atLeastOnce ? 0 : (this.expected.get(id) ?? 0)))
    }
  }

  run(point: FaultPoint = () => Effect.void, wrap = (transactor: Transactor): Transactor => transactor): Step {
    const { log, collection, store, backfill } = this
    const replay: CaptureConnector<unknown, unknown, number> = {
      name: "conformance",
      config: Schema.Unknown,
      resource: Schema.Unknown,
      run: ({ checkpoint = 0, emit }) =>
        Effect.forEach(log.slice(checkpoint), (changes, index) =>
          emit({ changes, checkpoint: checkpoint + index + 1 }),
        ),
    }
    const source = Capture.make("conformance/source", replay, {
      config: {},
      bindings: [{ target: collection, resource: {} }],
    })
    const task = this.destination.task({ source: collection, backfill })
    const connector = connectorWithFaults(
      { ...task.connector, open: (request) => Effect.map(task.connector.open(request), wrap) },
      point,
    )
    const open: StoreService["open"] = (shard) =>
      (shard.task === task.name ? storeWithFaults(store, point) : store).open(shard)
    return runUntilIdle({ ...store, open }, source, { ...task, connector })
  }

  check(when: string): Step {
    return Effect.flatMap(
      Effect.promise(async () => this.destination.read()),
      (rows) => {
        const sums = new Map<number, number>()
        for (const { id, n } of rows) sums.set(id, (sums.get(id) ?? 0) + n)
        return expectRows(when, this.subject.deltaOnly ? asRows(sums) : rows, asRows(this.expected))
      },
    )
  }

  settle(when: string): Step {
    return Effect.zipRight(this.run(), this.check(when))
  }
}

const asRows = (values: ReadonlyMap<number, number>): Array<ConformanceRow> => [...values].map(([id, n]) => ({ id, n }))

const restarts = (scene: Scene): Step =>
  Effect.gen(function* () {
    scene.write("put", 1, 2, 3)
    yield* scene.settle("after the first run")
    scene.write("put", 2, 2, 4)
    yield* scene.settle("after a restart")
    yield* scene.settle("after a restart with nothing new")
  })

const removals = (scene: Scene): Step =>
  Effect.gen(function* () {
    scene.write("put", 1, 2, 3)
    yield* scene.run()
    scene.write("delete", 1, 2, 99)
    scene.write("put", 2)
    yield* scene.settle("after deletes")
    scene.write("truncate")
    scene.write("put", 2, 4)
    yield* scene.settle("after a truncation")
    scene.backfill++
    yield* scene.settle("after a backfill")
  })

const crashes = (scene: Scene): Step =>
  Effect.gen(function* () {
    for (const [index, step] of CRASH_STEPS.entries()) {
      scene.write("put", 0, index + 1)
      const crash = new Crash(step)
      const armed = (inner: Transactor): Transactor => ({
        ...inner,
        store: (writes) => Effect.tap(inner.store(writes), () => writes.length > 0 && crash.arm()),
      })
      yield* crash.ends(scene.run(crash.point, armed))
      yield* scene.settle(`after a crash at "${step}"`)
    }
  })

/** A transaction that is too large for memory loads what it has itself stored. */
const rounds = (scene: Scene): Step =>
  Effect.gen(function* () {
    let loaded: ReadonlyArray<ConformanceRow> = []
    const rereading = (inner: Transactor): Transactor => ({
      ...inner,
      store: (writes) =>
        Effect.gen(function* () {
          yield* inner.store(writes)
          if (writes.length === 0) return
          loaded = (yield* inner.load(0, [[1], [2], [3], [99]])) as ReadonlyArray<ConformanceRow>
          yield* inner.store([])
        }),
    })
    scene.write("put", 1, 2)
    yield* scene.run()
    scene.write("put", 2, 3)
    yield* scene.run(undefined, rereading)
    yield* expectRows("loading in the open transaction", loaded, asRows(scene.expected))
    yield* scene.check("after a transaction of two rounds")
  })

/** An owner freezes as its transaction begins, and wakes when a successor has done the same work. */
const zombie = (scene: Scene): Step =>
  Effect.gen(function* () {
    const [frozen, woken] = [yield* Effect.makeLatch(), yield* Effect.makeLatch()]
    let isDue = false
    const freeze: FaultPoint = (step) => {
      isDue ||= step === "acknowledge reply"
      return isDue && (step === "load" || step === "prepare") ? Effect.zipRight(frozen.open, woken.await) : Effect.void
    }
    scene.write("put", 1, 2)
    const earlier = yield* Effect.fork(scene.run(freeze))
    yield* Effect.raceFirst(frozen.await, Fiber.join(earlier))
    yield* scene.settle("after a successor's run")
    yield* woken.open
    yield* Effect.ignore(Fiber.join(earlier))
    yield* scene.check("after the earlier owner woke")
  })

/** The cases for a materialization connector. */
export function materializationCases(subject: MaterializationSubject): Array<ConformanceCase> {
  assertSubject("Conformance.materialization", subject, { deltaOnly: aFlag, atLeastOnce: aFlag })
  const { deltaOnly = false, atLeastOnce = false } = subject
  const cases: ReadonlyArray<readonly [name: string, body: (scene: Scene) => Step, applies: boolean]> = [
    ["stores changes, and goes on after a restart", restarts, true],
    ["follows deletes, truncations and backfills", removals, !deltaOnly],
    ["loses and repeats nothing, wherever it crashes", crashes, true],
    ["loads what the open transaction has stored", rounds, !deltaOnly && !atLeastOnce],
    ["keeps out an owner that has been replaced", zombie, !atLeastOnce],
  ]
  return cases.flatMap(([name, body, applies]) => {
    const run = (store: StoreService): Step =>
      Effect.flatMap(
        Effect.promise(async () => subject.prepare()),
        (destination) => body(new Scene(subject, destination, store)),
      )
    return applies ? [caseOf(name, run)] : []
  })
}
