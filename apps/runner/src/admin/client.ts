import { connect } from "node:net"
import * as HttpApiClient from "@effect/platform/HttpApiClient"
import * as NodeHttpClient from "@effect/platform-node/NodeHttpClient"
import { AdminApi, Declined } from "@tailrace/admin"
import { Blocked, type Failure, messageOf, Transient } from "@tailrace/pipeline"
import { makeObserver, makeOperator, type Observer, type Operator, visit } from "@tailrace/runtime"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { holdStore, onKafka, readStore, type StoreChoice } from "../stores.js"
import { socketPath } from "./socket.js"

/** A task is given ten seconds to finish its commit before it is paused, so an answer may take that long. */
const PATIENCE = "30 seconds"

const isListening = (path: string): Effect.Effect<boolean> =>
  Effect.async((resume) => {
    const socket = connect(path)
    socket
      .on("error", () => resume(Effect.succeed(false)))
      .on("connect", () =>
        resume(
          Effect.as(
            Effect.sync(() => socket.destroy()),
            true,
          ),
        ),
      )
  })

const remoteOperator = (path: string): Effect.Effect<Operator, never, Scope.Scope> =>
  Effect.gen(function* () {
    const transport = Layer.provide(
      NodeHttpClient.layerWithoutAgent,
      NodeHttpClient.makeAgentLayer({ socketPath: path } as object),
    )
    const { pipeline } = yield* Effect.provide(
      HttpApiClient.make(AdminApi, { baseUrl: "http://localhost" }),
      yield* Layer.build(transport),
    )
    const ask = <A, E>(request: Effect.Effect<A, E>): Effect.Effect<A, Failure> =>
      Effect.mapError(Effect.timeout(request, PATIENCE), (error) =>
        error instanceof Declined
          ? new Blocked({
              place: error.place ?? undefined,
              message: error.message,
              remedy: error.remedy ?? "Try again.",
            })
          : new Transient({
              place: path,
              message: `the runner did not answer: ${messageOf(error)}`,
              remedy: "Check that it is running, and try again.",
            }),
      )
    const names = <E>(
      request: Effect.Effect<{ readonly tasks: ReadonlyArray<string> }, E>,
    ): Effect.Effect<ReadonlyArray<string>, Failure> => Effect.map(ask(request), ({ tasks }) => tasks)
    return {
      status: ask(pipeline.status()),
      rejects: (task, limit) => ask(pipeline.rejects({ urlParams: { task, limit } })),
      pause: (task) => names(pipeline.pause({ payload: { task } })),
      resume: (task) => names(pipeline.resume({ payload: { task } })),
      backfill: (name, collection) => names(pipeline.backfill({ payload: { name, collection } })),
      decide: (decision, task, ids) =>
        Effect.map(ask(pipeline.decide({ payload: { decision, task, ids } })), ({ count }) => count),
      acknowledge: (ids) => Effect.map(ask(pipeline.acknowledge({ payload: { ids } })), ({ count }) => count),
    }
  })

/** A runner of the store, if it has one. */
const runnerOf = ({ dataDir, store }: StoreChoice): Effect.Effect<Operator | undefined, Failure, Scope.Scope> => {
  const path = socketPath(dataDir)
  if (store === undefined)
    return Effect.flatMap(isListening(path), (is) => (is ? remoteOperator(path) : Effect.succeed(undefined)))
  // Runners that have died stay in the group for a few seconds, and do not answer.
  return onKafka(store, (kafka, cluster) =>
    Effect.gen(function* () {
      const members = yield* kafka.membersOf(cluster)
      return members.length === 0 ? undefined : yield* visit(yield* kafka.TopicMail.open(cluster), members)
    }).pipe(Effect.retry({ times: 4, while: ({ cause }) => cause === undefined })),
  )
}

/** A runner of the store if there is one, and otherwise a look at the store itself. */
export const observerOf = (choice: StoreChoice): Effect.Effect<Observer, Failure, Scope.Scope> =>
  Effect.flatMap(runnerOf(choice), (runner) =>
    runner ? Effect.succeed(runner) : Effect.map(readStore(choice), makeObserver),
  )

/** A runner of the store if there is one. Otherwise the store is held, and the next run takes it from there. */
export const operatorOf = (
  choice: StoreChoice,
): Effect.Effect<Operator & { readonly isRunning: boolean }, Failure, Scope.Scope> =>
  Effect.gen(function* () {
    const runner = yield* runnerOf(choice)
    if (runner !== undefined) return { ...runner, isRunning: true }
    yield* Effect.scoped(readStore(choice))
    return { ...makeOperator(yield* holdStore(choice)), isRunning: false }
  })
