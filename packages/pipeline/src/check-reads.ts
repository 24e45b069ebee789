import { excerpt, typeOf } from "@tailrace/documents"
import { keyLocationFault } from "./check-collection.js"
import type { Collection } from "./collection.js"
import { parseDuration } from "./duration.js"
import { checkedLater, optionProblems, READ_RULES } from "./known-options.js"
import type { Problem } from "./problem.js"
import type { Source } from "./source.js"
import { suggest } from "./suggest.js"
import type { Task } from "./task.js"

type Fault = Omit<Problem, "subject">

/** What a derivation has not taken for itself is left among the read options. Its own are here to be suggested. */
const TRANSFORM_RULES = {
  ...READ_RULES,
  ...Object.fromEntries(["shuffle", "run", "lambda", "onDelete", "onTruncate"].map((name) => [name, checkedLater])),
}

export function partitionProblems({ name, options, projections, readSchema }: Collection): Array<Problem> {
  return (options.partitions ?? []).flatMap((partition) => {
    const projection = projections.find(({ field }) => field === partition)
    const remedy = suggest(
      partition,
      projections.map(({ field }) => field),
      "Declare it in the schema.",
    )
    const fault = projection
      ? keyLocationFault(readSchema.shape, projection.pointer)
      : { message: "there is no such field", remedy }
    return fault === undefined ? [] : [{ subject: name, path: ["partitions", partition], ...fault }]
  })
}

/** Faults in the read options of a task's transforms or bindings. */
export function readProblems(task: Task): Array<Problem> {
  if (task._tag === "Capture") return []
  const reads =
    task._tag === "Derivation"
      ? task.transforms.map(({ name, source }) => ({ at: ["transforms", name], source }))
      : task.bindings.map(({ source }, index) => ({ at: ["bindings", index], source }))
  return reads.flatMap(({ at, source }) => {
    const { collection: _, ...options } = source
    const unknown = task._tag === "Derivation" ? optionProblems(task.name, TRANSFORM_RULES, options, at) : []
    if (unknown.length > 0) return unknown
    return [...timeFaults(source), ...selectorFaults(source)].map((fault) => ({
      ...fault,
      subject: task.name,
      path: [...at, ...fault.path],
    }))
  })
}

function timeFaults({ readDelay = 0, notBefore, notAfter }: Source): Array<Fault> {
  const faults: Array<Fault> = []
  if (!Number.isFinite(parseDuration(readDelay))) {
    faults.push({ path: ["readDelay"], message: "this is not a duration", remedy: 'Write it as in "90s" or "5m".' })
  }
  for (const [name, bound] of Object.entries({ notBefore, notAfter })) {
    if (bound === undefined || (bound instanceof Date && !Number.isNaN(bound.getTime()))) continue
    faults.push({ path: [name], message: "this is not a valid Date", remedy: "Give a moment in time." })
  }
  if (notBefore !== undefined && notAfter !== undefined && notBefore >= notAfter) {
    faults.push({
      path: ["notAfter"],
      message: "it is not after notBefore, so nothing would be read",
      remedy: "Correct one.",
    })
  }
  return faults
}

export function selectorFaults({ collection, partitions }: Source): Array<Fault> {
  const known = collection.options.partitions ?? []
  return (["include", "exclude"] as const).flatMap((side) =>
    Object.entries(partitions?.[side] ?? {}).flatMap(([name, values]): Array<Fault> => {
      const path = ["partitions", side, name]
      const projection = collection.projections.find(({ field }) => field === name)
      if (projection === undefined || !known.includes(name)) {
        const remedy = suggest(name, known, "Make it one in the collection's definition.")
        return [{ path, message: `"${name}" is not a partition of ${collection.name}`, remedy }]
      }
      const misfits = values.filter((value) => value !== null && !projection.shape.types.has(typeOf(value)))
      return misfits.map((value) => ({
        path,
        message: `${name} can never be ${excerpt(value)}`,
        remedy: "Give a value of its type.",
      }))
    }),
  )
}
