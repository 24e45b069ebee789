import { kindOf, parsePointer, project, toPointer } from "@tailrace/documents"
import { scalarLocationFault } from "../../check-collection.js"
import type { Collection } from "../../collection.js"
import type { Problem } from "../../problem.js"

/** Why rows cannot be grouped or matched by a field, if they cannot. It may be reduced, as operators see the result. */
export const valueFault = (source: Collection, field: string): Pick<Problem, "message" | "remedy"> | undefined =>
  scalarLocationFault(source.readSchema.shape, toPointer(field))

/** The problem with adding a field to a collection's documents, if that would overwrite their key. */
export function keyClash(subject: string, source: Collection, field: string, path: Problem["path"]): Array<Problem> {
  if (!source.key.some((pointer) => parsePointer(pointer)[0] === field)) return []
  const message = `the field "${field}" would overwrite the key of ${source.name}`
  return [{ subject, path, message, remedy: "Rename one of the two." }]
}

/** The fields `on` of `source` must be able to equal the key of `target`, or nothing would ever match. */
export function referenceProblems(
  subject: string,
  source: Collection,
  on: ReadonlyArray<string>,
  target: Collection,
): Array<Problem> {
  const faults = on.flatMap((field, index) => {
    const fault = valueFault(source, field)
    return fault ? [{ subject, path: ["on", index], ...fault }] : []
  })
  if (faults.length > 0) return faults
  const typesOf = ({ readSchema }: Collection, pointers: ReadonlyArray<string>): string =>
    pointers.map((pointer) => kindOf(project(readSchema.shape, pointer).shape).replace("integer", "number")).join(", ")
  const [given, wanted] = [typesOf(source, on.map(toPointer)), typesOf(target, target.key)]
  if (given === wanted) return []
  const message = `these fields are [${given}], but the key of ${target.name} is [${wanted}]`
  return [{ subject, path: ["on"], message, remedy: "Name a field of the same type for each part of that key." }]
}
