import * as Data from "effect/Data"
import { explain } from "./failure.js"

/** One thing wrong with a pipeline, found before anything runs. */
export interface Problem {
  /** The collection or task. */
  readonly subject: string
  /** The way to the fault within the subject's definition, such as `["key", 0]`. */
  readonly path: ReadonlyArray<string | number>
  /** What is wrong. */
  readonly message: string
  /** What to do about it. */
  readonly remedy: string
  /** File and line, where the pipeline came from a catalog. */
  readonly place?: string | undefined
}

/** A pipeline that cannot run, with all that is wrong with it. */
export class InvalidPipeline extends Data.TaggedError("InvalidPipeline")<{
  /** Each with its place and remedy. */
  readonly problems: ReadonlyArray<Problem>
}> {
  /** All the problems, as they are printed. */
  override get message(): string {
    return this.problems
      .map(({ subject, path, place, ...rest }) => explain(subject, { ...rest, place: place ?? path.join(".") }))
      .join("\n")
  }
}
