import { Blocked } from "@tailrace/pipeline"
import { type Placeable, place } from "@tailrace/store"
import * as Effect from "effect/Effect"
import * as LogLevel from "effect/LogLevel"
import * as Runtime from "effect/Runtime"
import { ChannelPeers } from "./channel-peers.js"
import type { Briefing, FromWorker, Letter } from "./protocol.js"
import { WorkerProcess } from "./worker-process.js"

/** A worker that dies this often, each time soon after its start, will not get better. */
const MAX_EARLY_DEATHS = 5
const HEALTHY_MILLIS = 10_000

const PRIMARY = "0"

/** A runner's other processes. On a Kafka store they join its group, and need nothing more from here. */
export class WorkerPool {
  /** The runner's own, for the embedded store. */
  readonly peers = new ChannelPeers(PRIMARY, (letter) => Effect.sync(() => this.pass(letter)))
  private readonly ready = new Map<number, { readonly name: string; readonly worker: WorkerProcess }>()
  /** By shard name: the slot that runs it, whichever process is in that now. */
  private readonly slots: Readonly<Record<string, string>>
  private lives = 0

  constructor(
    private readonly count: number,
    shards: ReadonlyArray<Placeable>,
    private readonly briefing: Briefing,
  ) {
    const candidates = Array.from({ length: count }, (_, slot) => ({
      name: String(slot),
      isPrimary: slot === 0,
      owns: [],
    }))
    this.slots = place(shards, candidates).owners
    this.announce()
  }

  /** Keeps the workers running, until one cannot be. */
  get run(): Effect.Effect<never, Blocked> {
    const slots = Array.from({ length: this.count - 1 }, (_, index) => index + 1)
    const needed = this.briefing.choice.store
      ? slots
      : slots.filter((slot) => Object.values(this.slots).includes(String(slot)))
    const surplus = Effect.logWarning(
      `the pipeline has shards for only ${needed.length + 1} workers; see shards in docs/scaling.md`,
    )
    return Effect.forEach(needed, (slot) => this.supervise(slot), { concurrency: "unbounded" }).pipe(
      Effect.zipRight(Effect.never),
      (running) => (needed.length < slots.length ? Effect.zipRight(surplus, running) : running),
    )
  }

  private supervise(slot: number): Effect.Effect<never, Blocked> {
    return Effect.gen(this, function* () {
      for (let deaths = 1; ; deaths++) {
        const startedAt = performance.now()
        const why = yield* this.live(slot)
        if (performance.now() - startedAt > HEALTHY_MILLIS) deaths = 1
        if (deaths === MAX_EARLY_DEATHS) {
          const remedy = "Mend that, and run again. Nothing was lost."
          return yield* new Blocked({ place: `worker ${slot}`, message: `it keeps ending: ${why}`, remedy })
        }
        yield* Effect.logWarning(`worker ${slot} is started again: ${why}`)
        yield* Effect.sleep(100 * 2 ** deaths)
      }
    })
  }

  /** Gives why it ended. */
  private live(slot: number): Effect.Effect<string> {
    return Effect.gen(this, function* () {
      const runtime = yield* Effect.runtime()
      const name = `${slot}.${++this.lives}`
      let fault: string | undefined
      const worker: WorkerProcess = yield* WorkerProcess.start((message: FromWorker) => {
        if (message.kind === "mail") this.pass(message)
        else if (message.kind === "fault") fault = message.text
        else if (message.kind === "log") {
          const log = Effect.logWithLevel(LogLevel.fromLiteral(message.level), message.text)
          Runtime.runFork(runtime, Effect.annotateLogs(log, { ...message.annotations, worker: slot }))
        } else {
          Runtime.runFork(runtime, Effect.logInfo(`worker ${slot} is running as process ${worker.pid}`))
          this.ready.set(slot, { name, worker })
          this.announce()
        }
      })
      worker.send({ kind: "start", name, slot, briefing: this.briefing })
      const ending = yield* Effect.promise(() => worker.exited)
      this.ready.delete(slot)
      this.announce()
      return fault ?? ending
    }).pipe(Effect.scoped)
  }

  private announce(): void {
    const nameOf = (slot: string): string | undefined =>
      slot === PRIMARY ? PRIMARY : this.ready.get(Number(slot))?.name
    const owned = Object.entries(this.slots).flatMap(([shard, slot]) => {
      const name = nameOf(slot)
      return name === undefined ? [] : [[shard, name] as const]
    })
    const workers = [...this.ready.values()]
    const assignment = { members: [PRIMARY, ...workers.map(({ name }) => name)], owners: Object.fromEntries(owned) }
    for (const { worker } of workers) worker.send({ kind: "assignment", assignment })
    this.peers.assign(assignment)
  }

  private pass(letter: Letter): void {
    const isFor = (name: string): boolean => (letter.to === undefined ? name !== letter.from : name === letter.to)
    for (const { name, worker } of this.ready.values()) if (isFor(name)) worker.send(letter)
    if (isFor(PRIMARY)) this.peers.receive(letter)
  }
}
