import * as Command from "@effect/cli/Command"
import { lazily } from "./lazily.js"
import { dataDir, pipelineFile, untilIdle } from "./options.js"

const run = Command.make(
  "run",
  { file: pipelineFile, dataDir, untilIdle },
  lazily(() => import("../commands/run.js")),
).pipe(Command.withDescription("Apply a pipeline and run it until stopped."))

export const pipelineCommands = [run] as const
