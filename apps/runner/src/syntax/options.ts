import * as Args from "@effect/cli/Args"
import * as Options from "@effect/cli/Options"

export const dataDir = Options.text("data-dir").pipe(
  Options.withPseudoName("DIR"),
  Options.withDescription("Where journals, state and checkpoints are kept. The default is .tailrace."),
  Options.withDefault(".tailrace"),
)

export const untilIdle = Options.boolean("until-idle").pipe(
  Options.withDescription("Exit once all that the sources held at the start is in every destination."),
)

export const pipelineFile = Args.text({ name: "pipeline" }).pipe(
  Args.withDescription("A .ts or .js module whose default export is a pipeline, or a Flow catalog (.yaml, .json)."),
)

export const flag = (name: string, description: string): Options.Options<boolean> =>
  Options.withDescription(Options.boolean(name), description)
