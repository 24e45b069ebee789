import type { Json } from "@tailrace/documents"
import { type Failure, Transient } from "@tailrace/pipeline"
import { type Peers, type StoreService, shardName } from "@tailrace/store"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { StoredTask } from "../manifest.js"
import type { OperatorCall } from "../operator.js"
import { factsOf, type ShardFacts } from "../pipeline-report.js"
import { decideRejects, listRejects } from "../rejects/decisions.js"
import type { RejectReport } from "../report.js"
import type { ShardControl } from "../shard-control.js"
import type { Signal } from "../signal.js"
import type { ShardStatus } from "../status.js"
import { Board } from "./board.js"
import { type Calls, openCalls } from "./calls.js"
import type { News } from "./news.js"

type Answer<A> = Effect.Effect<A, Failure>

/** What the members of a team ask of each other. Each answers for the shards that it runs. */
export type TeamMethods = {
  news(news: ReadonlyArray<News>, from: string): Answer<void>
  /** Asks for all news again. */
  greet(nothing: null): Answer<void>
  facts(nothing: null): Answer<ReadonlyArray<ShardFacts>>
  /** Answers once no compaction is under way that began before the asker's last news. */
  barrier(nothing: null): Answer<void>
  restart(tasks: ReadonlyArray<string>): Answer<void>
  rejects(request: { tasks: ReadonlyArray<StoredTask>; limit: number }): Answer<ReadonlyArray<RejectReport>>
  decide(request: { task: StoredTask; decision: "replay" | "drop"; ids: ReadonlyArray<string> }): Answer<number>
  forward(request: { task: string; message: Json }): Answer<Json>
  /** From a command that is no member. */
  operate(call: OperatorCall): Answer<unknown>
}

export interface TeamParts {
  readonly store: StoreService
  readonly peers: Peers
  readonly shards: ReadonlyArray<ShardStatus>
  readonly changed: Signal
  readonly control: ShardControl
  readonly awaitCompaction: Effect.Effect<void>
  operate(call: OperatorCall): Answer<unknown>
}

/** A task is given ten seconds to finish its commit, and may have to be restored. */
const PATIENCE = "25 seconds"

const notTaking = new Transient({ message: "the capture is not running just now" })

/** This process's part in running a pipeline together with others, of which there may be none. */
export class Team {
  readonly board: Board
  /** By task: how a capture that runs here takes what other members forward. */
  readonly receivers = new Map<string, (message: Json) => Answer<Json>>()
  private readonly methods: TeamMethods
  private calls: Calls<TeamMethods> | undefined

  constructor(private readonly parts: TeamParts) {
    const { store, peers, shards, changed, control } = parts
    const board = new Board(store, peers, shards, changed, (news) => this.calls?.tell("news", news) ?? Effect.void)
    const isLocal = (name: string): boolean => shards.some((each) => each.isLocal && shardName(each.shard) === name)
    const published = <A>(answer: Answer<A>): Answer<A> => Effect.zipLeft(answer, board.publish)
    this.board = board
    this.methods = {
      news: (news, from) => board.take(from, news),
      greet: () => Effect.sync(() => board.forget()),
      facts: () =>
        published(
          Effect.forEach(
            shards.filter((each) => each.isLocal),
            (status) => factsOf(store, status.shard, status),
          ),
        ),
      barrier: () => parts.awaitCompaction,
      restart: (tasks) => published(control.restart(tasks, Effect.void)),
      rejects: ({ tasks, limit }) => listRejects(store, tasks, limit, isLocal),
      decide: ({ task, decision, ids }) =>
        published(control.restart([task.name], decideRejects(store, task, decision, ids, isLocal))),
      forward: ({ task, message }) => this.receivers.get(task)?.(message) ?? Effect.fail(notTaking),
      operate: (call) => parts.operate(call),
    }
  }

  /** Runs the shards that are this member's, until it fails to be one. */
  get start(): Effect.Effect<Effect.Effect<never, Failure>, Failure, Scope.Scope> {
    return Effect.gen(this, function* () {
      const { peers, control } = this.parts
      const calls = yield* openCalls<TeamMethods>(peers, this.methods)
      this.calls = calls
      let known = peers.assignment
      yield* control.follow(known)
      const follow = Effect.gen(this, function* () {
        const own = this.parts.shards.filter(({ isLocal }) => isLocal).map(({ shard }) => shardName(shard))
        if (peers.movesShards)
          yield* Effect.logInfo(`one of ${known.members.length} in the group, running ${own.join(", ") || "no shard"}`)
        this.board.forget()
        // News that came before this member knew the new owners was not believed.
        yield* Effect.eventually(Effect.tapError(calls.tell("greet", null), () => Effect.sleep("1 second")))
        known = yield* peers.awaitOther(known)
        yield* control.follow(known)
      })
      return Effect.raceFirst(Effect.forever(follow), peers.isAlone ? Effect.never : this.board.run)
    })
  }

  ask<Name extends keyof TeamMethods>(
    member: string,
    method: Name,
    argument: Parameters<TeamMethods[Name]>[0],
    patience: Duration.DurationInput = PATIENCE,
  ): Answer<Effect.Effect.Success<ReturnType<TeamMethods[Name]>>> {
    const { self } = this.parts.peers
    if (member !== self && this.calls !== undefined) return this.calls.ask(member, method, argument, patience)
    return Effect.suspend(() => (this.methods[method] as (argument: unknown, from: string) => never)(argument, self))
  }

  /** Asks each of `members`, all by default, at once. */
  askEach<A>(ask: (member: string) => Answer<A>, members = this.parts.peers.assignment.members): Answer<Array<A>> {
    return Effect.forEach(members, ask, { concurrency: "unbounded" })
  }

  get others(): ReadonlyArray<string> {
    const { self, assignment } = this.parts.peers
    return assignment.members.filter((member) => member !== self)
  }

  /** Hands a message to the member that runs a capture. */
  forward({ shard }: ShardStatus, message: Json): Answer<Json> {
    const owner = this.parts.peers.assignment.owners[shardName(shard)]
    return owner === undefined ? Effect.fail(notTaking) : this.ask(owner, "forward", { task: shard.task, message })
  }

  /** For a reader that has gone back to a journal's start: waits until no member's compaction can pass it. */
  readonly awaitHeard: Effect.Effect<void> = Effect.suspend(() =>
    Effect.ignore(
      Effect.zipRight(
        this.board.publish,
        this.askEach((member) => this.ask(member, "barrier", null)),
      ),
    ),
  )
}
