import * as Command from "@effect/cli/Command"
import { databaseCommands } from "./databases.js"
import { fileCommands } from "./files.js"
import { operationCommands } from "./operations.js"
import { pipelineCommands } from "./pipelines.js"

export const tailrace = Command.make("tailrace").pipe(
  Command.withDescription("Keeps other systems exactly in step with Postgres, webhooks and files."),
  Command.withSubcommands([...pipelineCommands, ...databaseCommands, ...fileCommands, ...operationCommands]),
)
