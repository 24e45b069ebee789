import { explain, type Failure } from "@tailrace/pipeline"
import { type Assignment, OtherPipeline, type Peers, type Placeable, shardName, Waiters } from "@tailrace/store"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import type * as Scope from "effect/Scope"
import type { Cluster } from "../client/cluster.js"
import { promised } from "../client/errors.js"
import { FORMAT } from "../registry.js"
import { Group, type Verdict } from "./group.js"
import { TopicMail } from "./mail.js"

const HEARTBEAT = "1 second"

export interface MembershipOptions {
  /** Stands for the pipeline. */
  readonly fingerprint: string
  readonly shards: ReadonlyArray<Placeable>
  /** The first of its runner's processes. */
  readonly isPrimary: boolean
  /** How long the brokers may stay out of reach. */
  readonly patienceMillis: number
}

/** Joins the runners of a store, and stays among them until the scope closes. */
export const joinGroup = (cluster: Cluster, options: MembershipOptions): Effect.Effect<Peers, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const { shards, isPrimary, patienceMillis } = options
    const fingerprint = `${FORMAT} ${options.fingerprint}`
    const mail = yield* TopicMail.open(cluster)
    const [group, waiters] = [new Group(cluster), new Waiters()]
    let current: Assignment & { readonly generation: number } = { members: [], owners: {}, generation: 0 }
    const ownIn = ({ owners }: Assignment): Array<string> =>
      Object.keys(owners).filter((name) => owners[name] === mail.self)

    const join = Effect.gen(function* () {
      let verdict: Verdict | undefined
      const application = {
        name: mail.self,
        isPrimary,
        owns: ownIn(current),
        fingerprint,
        shards,
        generation: current.generation,
      }
      while (verdict === undefined) verdict = yield* promised(() => group.join(application))
      if (verdict.fingerprint !== fingerprint) return yield* otherPipeline(cluster)
      const { generation } = verdict
      const kept = generation - current.generation <= 1 ? current.tenures : undefined
      current = {
        ...verdict,
        tenures: Object.fromEntries(ownIn(verdict).map((name) => [name, kept?.[name] ?? generation])),
      }
      waiters.wake()
    })
    const heartbeat = promised(() => group.heartbeat())

    yield* Effect.addFinalizer(() =>
      Effect.ignore(Effect.timeout(Effect.interruptible(promised(() => group.leave())), "2 seconds")),
    )
    yield* join
    const staying = yield* Effect.forkScoped(
      keepTrying(
        Effect.flatMap(heartbeat, (generation) => (generation === undefined ? join : Effect.void)),
        patienceMillis,
      ),
    )

    return {
      self: mail.self,
      send: (to, text) => mail.send(to, text),
      listen: (onMessage) => mail.listen(onMessage),
      isAlone: false,
      movesShards: true,
      standsBy: isPrimary,
      get assignment() {
        return current
      },
      awaitOther: (known) =>
        Effect.raceFirst(
          Effect.map(
            waiters.until(() => current !== known),
            () => current,
          ),
          Fiber.join(staying),
        ),
      confirm: (shard) =>
        Effect.gen(function* () {
          for (let known = current; ; known = current) {
            if ((yield* heartbeat) === known.generation && known.owners[shardName(shard)] === mail.self) return
            yield* waiters.until(() => current !== known)
          }
        }),
    }
  })

const keepTrying = (beat: Effect.Effect<void, Failure>, patienceMillis: number): Effect.Effect<never, Failure> =>
  Effect.gen(function* () {
    for (let failingSince: number | undefined; ; ) {
      const outcome = yield* Effect.either(Effect.delay(beat, HEARTBEAT))
      if (outcome._tag === "Right") {
        failingSince = undefined
        continue
      }
      const failure = outcome.left
      if (failure._tag !== "Transient" || performance.now() - (failingSince ?? Number.NaN) > patienceMillis)
        return yield* failure
      if (failingSince === undefined)
        yield* Effect.logWarning(explain("", { ...failure, message: `${failure.message} (retrying)` }))
      failingSince ??= performance.now()
    }
  })

const otherPipeline = ({ address }: Cluster): OtherPipeline =>
  new OtherPipeline({
    place: address.place,
    message: "other runners are running a different pipeline under this name",
    remedy:
      "For a pipeline of its own, end --store with another name, as in kafka://host:9092/name.\n" +
      "To change this pipeline, stop all its runners first. They go on undisturbed.",
  })

/** The names of a store's runners and workers, once their group is settled. */
export const membersOf = (cluster: Cluster): Effect.Effect<ReadonlyArray<string>, Failure> =>
  Effect.flatMap(
    promised(() => new Group(cluster).members()),
    (names) => (names.includes("") ? Effect.delay(membersOf(cluster), "250 millis") : Effect.succeed(names)),
  )
