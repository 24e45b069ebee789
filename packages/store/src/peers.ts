import { Blocked, type Failure } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { type Shard, shardName } from "./store.js"

/** Messages between processes. They may be lost or repeated, but those of one sender arrive in order. */
export interface Mail {
  /** This process's name, which no other has had. */
  readonly self: string
  /** Without `to`, to all others. */
  send(to: string | undefined, text: string): Effect.Effect<void, Failure>
  listen(onMessage: (from: string, text: string) => void): Effect.Effect<void, never, Scope.Scope>
}

/** Who runs what. */
export interface Assignment {
  readonly members: ReadonlyArray<string>
  /** By shard name: a member. A shard that has none waits for one. */
  readonly owners: Readonly<Record<string, string>>
  /** By name, for this member's shards: a number that changes if another may have had the shard in between. */
  readonly tenures?: Readonly<Record<string, number>>
}

/** The processes that run one pipeline on one store: a runner's workers, or the runners of a Kafka store. */
export interface Peers extends Mail {
  /** There will never be another. */
  readonly isAlone: boolean
  /** Shards move between members, and a former owner may still be there, frozen or cut off. */
  readonly movesShards: boolean
  /** This process may open ports for the captures of others. */
  readonly standsBy: boolean
  readonly assignment: Assignment
  /** Waits until the assignment is another than `known`. It fails if this process can be a member no longer. */
  awaitOther(known: Assignment): Effect.Effect<Assignment, Failure>
  /** Waits until the others agree that the shard is this member's. Opening it any sooner could fence its owner. */
  confirm(shard: Shard): Effect.Effect<void, Failure>
}

/** A process was turned away, since the members run another pipeline. */
export class OtherPipeline extends Blocked {}

/** A process that runs all shards itself. */
export const alone = (shards: ReadonlyArray<Shard>): Peers => ({
  self: "",
  isAlone: true,
  movesShards: false,
  standsBy: false,
  assignment: { members: [""], owners: Object.fromEntries(shards.map((shard) => [shardName(shard), ""])) },
  awaitOther: () => Effect.never,
  confirm: () => Effect.void,
  send: () => Effect.void,
  listen: () => Effect.void,
})
