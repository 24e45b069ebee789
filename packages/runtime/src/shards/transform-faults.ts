import { DocumentError, type Entry } from "@tailrace/documents"
import {
  Blocked,
  type Collection,
  type DerivationTask,
  type Failure,
  type Input,
  isFailure,
  messageOf,
  type TransformSpec,
} from "@tailrace/pipeline"
import { blame } from "./blame.js"
import { admission } from "./journal-output.js"

export const MEND_OUTPUT = "Mend the transform or the schema, and run again."

/** Checks a derivation's output, and gives its size. It throws a `Blocked`. */
export function outputAdmission(target: Collection): (output: Entry) => number {
  const admit = admission(target)
  return (output) => {
    try {
      return admit(output)
    } catch (error) {
      throw blame(error, target, output.document, MEND_OUTPUT)
    }
  }
}

/** Gives what a user's code threw its place and remedy. */
export function transformFailure(task: DerivationTask, cause: unknown, input?: Input): Failure {
  if (isFailure(cause)) return cause
  const remedy = "Mend the transform, and run again. Nothing was skipped."
  if (input === undefined)
    return new Blocked({ message: `ending a transaction threw: ${messageOf(cause)}`, remedy, cause })
  const { name, source } = task.transforms[input.read] as TransformSpec
  const happened = cause instanceof DocumentError ? `gave a value whose ${cause.message}` : `threw: ${messageOf(cause)}`
  const { op, document } = input.change
  const place = op === "truncate" ? source.collection.name : source.collection.placeOf(document)
  return new Blocked({ place, message: `transform ${name} ${happened}`, remedy, cause })
}
