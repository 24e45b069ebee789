import {
  anyList,
  aStep,
  assertOptions,
  type Collection,
  invalid,
  Pipeline,
  type PipelineTest,
  structureProblems,
} from "@tailrace/pipeline"

/** A pipeline with the collections that a test's steps use. It throws if that is invalid; no config is read. */
export function testable(pipeline: Pipeline, ...more: ReadonlyArray<Collection | PipelineTest>): Pipeline {
  const whole = { ...pipeline, ...Pipeline.make(pipeline, ...more) }
  const problems = structureProblems(whole)
  if (problems.length > 0) throw invalid(whole, problems)
  return whole
}

export function assertSteps(subject: string, steps: unknown): void {
  assertOptions(subject, { steps: anyList }, { steps })
  for (const [index, step] of (steps as ReadonlyArray<unknown>).entries())
    assertOptions(subject, { [index]: aStep }, { [index]: step }, ["steps"])
}
