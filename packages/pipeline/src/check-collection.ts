import { isObject, isPointer, kindOf, locate, parsePointer, projectionsOf, type Shape } from "@tailrace/documents"
import { compiles, schemaFaults } from "./check-schema.js"
import type { Collection } from "./collection.js"
import type { Problem } from "./problem.js"
import { suggest } from "./suggest.js"

type Fault = Pick<Problem, "message" | "remedy">

export function checkCollection(collection: Collection): Array<Problem> {
  const subject = collection.name
  const schemas = (["schema", "readSchema"] as const).filter((option) => collection.options[option] !== undefined)
  const problems: Array<Problem> = schemas.flatMap((option) =>
    schemaFaults(collection, option).map(({ pointer = "", ...fault }) => ({
      subject,
      path: [option, ...pathTo(pointer)],
      ...fault,
    })),
  )
  if (!schemas.every((option) => compiles(collection, option))) return problems

  if (collection.readSchema.redactor("") && !collection.writeSchema.redactor("")) {
    const message = "a redact annotation has no effect here, as the value would already be stored"
    problems.push({
      subject,
      path: ["readSchema"],
      message,
      remedy: "Move it to the schema that documents are written by.",
    })
  }
  if (collection.key.length === 0) {
    problems.push({ subject, path: ["key"], message: "the key is empty", remedy: "Name at least one field." })
  }
  collection.key.forEach((pointer, index) => {
    const fault =
      keyLocationFault(collection.readSchema.shape, pointer) ?? keyLocationFault(collection.writeSchema.shape, pointer)
    if (fault !== undefined) problems.push({ subject, path: ["key", index], ...fault })
  })
  const automatic = projectionsOf(collection.readSchema.shape, [])
  for (const [field, pointer] of Object.entries(collection.options.projections ?? {})) {
    const path = ["projections", field]
    const taken = automatic.find((projection) => projection.field === field && projection.pointer !== pointer)
    if (!isPointer(pointer)) problems.push({ subject, path, ...notAPointer(pointer) })
    else if (taken !== undefined) {
      problems.push({
        subject,
        path,
        message: `this name already means "${taken.pointer}"`,
        remedy: "Pick another name.",
      })
    }
  }
  return problems
}

/** What a schema takes from other files or schemas lies under `$defs`, where its author will not find it. */
const pathTo = (pointer: string): ReadonlyArray<string> =>
  /^\/\$defs\/(?:\d+|flow)-/.test(pointer) ? [] : parsePointer(pointer)

/** Why a location does not hold one kind of scalar, if it does not. */
export function scalarLocationFault(root: Shape, pointer: string): Fault | undefined {
  if (!isPointer(pointer) || pointer === "") return notAPointer(pointer)
  const { declared, shape } = locate(root, parsePointer(pointer))
  if (!declared) {
    const known = projectionsOf(root, []).filter((projection) => !projection.stamped)
    const remedy = suggest(
      pointer,
      known.map((projection) => projection.pointer),
      "Declare it, with a type.",
    )
    return { message: `${pointer} is not in the schema`, remedy }
  }
  const kind = kindOf(shape)
  if (!["boolean", "integer", "number", "string"].includes(kind)) {
    const remedy = "Give it one type: boolean, integer, number or string."
    return { message: `${pointer} cannot be part of a key, as its type is ${kind}`, remedy }
  }
  return undefined
}

/** Why a location cannot be part of a key or a shuffle key, if it cannot. */
export function keyLocationFault(root: Shape, pointer: string): Fault | undefined {
  const fault = scalarLocationFault(root, pointer)
  if (fault !== undefined) return fault
  const { shape } = locate(root, parsePointer(pointer))
  if (shape.reductions.some((reduce) => isObject(reduce) && reduce.strategy !== "lastWriteWins")) {
    return { message: `${pointer} is part of a key, so it cannot be reduced`, remedy: "Remove its reduce annotation." }
  }
  if (isObject(shape.facts.redact) && shape.facts.redact.strategy === "block") {
    return { message: `${pointer} is part of a key, so it cannot be blocked`, remedy: "Redact it with sha256 instead." }
  }
  return undefined
}

const notAPointer = (text: string): Fault => ({
  message: `"${text}" is not a JSON pointer to a field`,
  remedy: "Write it as /field or /field/nested, with ~0 for ~ and ~1 for /.",
})
