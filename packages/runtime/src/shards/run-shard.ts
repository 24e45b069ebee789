import { type Failure, guard, isServing, type Task, writtenBy } from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { RejectLog } from "../rejects/log.js"
import { pushedTo } from "../rejects/pushed.js"
import { isContested, notingRemovals } from "../removals.js"
import { runServing } from "../serving/run.js"
import { sharing } from "../shuffle/shares.js"
import { runCapture } from "./capture.js"
import type { ShardContext } from "./context.js"
import { runDerivation } from "./derivation.js"
import { Inference, isWidened } from "./inference.js"
import { runMaterialization } from "./materialization.js"
import { redacting } from "./redaction.js"

/** One life of a shard: takes it over, and runs it from its last commit until it fails or, for a capture, ends. */
export function runShard(task: Task, context: Omit<ShardContext, "owned" | "rejects">): Effect.Effect<void, Failure> {
  const { store, status } = context
  const written = writtenBy(task)
  const opened = Effect.flatMap(store.open(status.shard), (owned) =>
    guard((): ShardContext => {
      status.hasRun ||= owned.checkpoint !== undefined
      const contested = written.filter((collection) => isContested(collection, context.writers))
      const names = written.map(({ name }) => name)
      return {
        ...context,
        owned: redacting(
          sharing(notingRemovals(owned, contested, status), names, context.tasks),
          written,
          context.saltOf,
        ),
        rejects: new RejectLog(owned.state, task.onError, pushedTo(task, context.tasks)),
      }
    }),
  )
  switch (task._tag) {
    case "Capture":
      return Effect.scoped(Effect.flatMap(opened, (shard) => runCapture(task, shard)))
    case "Derivation":
      return Effect.scoped(Effect.flatMap(opened, (shard) => runDerivation(task, shard)))
    case "Materialization": {
      const inference = new Inference(task)
      return opened.pipe(
        Effect.flatMap((shard) => inference.prepare(shard)),
        Effect.flatMap(([widened, shard]) =>
          isServing(task.connector) ? runServing(widened, task.connector, shard) : runMaterialization(widened, shard),
        ),
        Effect.scoped,
        Effect.retry({ while: isWidened }),
      )
    }
  }
}
