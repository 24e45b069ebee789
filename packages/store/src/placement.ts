import type { Assignment } from "./peers.js"
import { positionOf, type Shard, shardName } from "./store.js"

export interface Placeable extends Shard {
  /** It may open a port, which of one runner's processes only the first does. */
  readonly needsPrimary: boolean
}

export interface Candidate {
  readonly name: string
  readonly isPrimary: boolean
  /** The names of the shards that it runs now. */
  readonly owns: ReadonlyArray<string>
}

/** Spreads each task's shards, and all shards, evenly. Within that, a shard stays where it is. */
export function place(shards: ReadonlyArray<Placeable>, candidates: ReadonlyArray<Candidate>): Assignment {
  const loads = candidates.map((candidate) => new Load(candidate))
  const eligible = (shard: Placeable): Array<Load> =>
    loads.filter(({ member }) => member.isPrimary || !shard.needsPrimary)
  const lightest = (shard: Placeable): Load | undefined =>
    eligible(shard).sort((left, right) => left.of(shard) - right.of(shard) || left.total - right.total)[0]
  const owners = new Map<Placeable, Load>()
  function give(shard: Placeable, load: Load | undefined): void {
    if (load === undefined) return
    owners.get(shard)?.add(shard, -1)
    owners.set(shard, load)
    load.add(shard, 1)
  }

  for (const shard of shards)
    give(
      shard,
      eligible(shard).find(({ member }) => member.owns.includes(shardName(shard))),
    )
  // The shards with the least choice go first.
  const homeless = shards
    .filter((shard) => !owners.has(shard))
    .sort((left, right) => +right.needsPrimary - +left.needsPrimary || positionOf(right).count - positionOf(left).count)
  for (const shard of homeless) give(shard, lightest(shard))

  // Each move evens out a task, or evens out the members and leaves its task as even as it was. So the moves end.
  for (let hasMoved = true; hasMoved; ) {
    hasMoved = false
    for (const [shard, from] of owners) {
      const to = lightest(shard) as Load
      const surplus = from.of(shard) - to.of(shard)
      if (surplus < 1 || (surplus === 1 && from.total - to.total < 2)) continue
      give(shard, to)
      hasMoved = true
    }
  }
  return {
    members: candidates.map(({ name }) => name),
    owners: Object.fromEntries([...owners].map(([shard, { member }]) => [shardName(shard), member.name])),
  }
}

/** How many shards a member has: in all, and of each task. */
class Load {
  total = 0
  private readonly byTask = new Map<string, number>()

  constructor(readonly member: Candidate) {}

  of({ task }: Shard): number {
    return this.byTask.get(task) ?? 0
  }

  add(shard: Shard, count: number): void {
    this.byTask.set(shard.task, this.of(shard) + count)
    this.total += count
  }
}
