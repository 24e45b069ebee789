import { isObject } from "@tailrace/documents"
import * as Effect from "effect/Effect"
import type { CaptureTask } from "./capture.js"
import { checkCollection, keyLocationFault } from "./check-collection.js"
import { partitionProblems, readProblems } from "./check-reads.js"
import { type ConfigFault, decodeConfig, optionNames, UNKNOWN_OPTION } from "./config.js"
import { originOf } from "./derivation/operators/regroup.js"
import type { DerivationTask } from "./derivation/task.js"
import { includedFields } from "./field-selection.js"
import { anyList, aPipeline, optionProblems } from "./known-options.js"
import type { MaterializationTask } from "./materialization-task.js"
import type { Pipeline } from "./pipeline.js"
import { InvalidPipeline, type Problem } from "./problem.js"
import { suggest } from "./suggest.js"
import { readBy, type Task } from "./task.js"
import { loadTrigger } from "./triggers.js"

const NAME = /^[\p{L}\p{N}_.-]+(?:\/[\p{L}\p{N}_.-]+)*$/u
const MAX_SHARDS = 256

/** Finds all that is wrong with a pipeline's definition. It reads the environment, but reaches no server. */
export const check = (pipeline: Pipeline): Effect.Effect<void, InvalidPipeline> =>
  Effect.suspend(() => {
    const misuse = optionProblems("Pipeline.check", { pipeline: aPipeline }, { pipeline })
    if (misuse.length > 0) return new InvalidPipeline({ problems: misuse })
    return Effect.flatMap(problemsIn(pipeline), (problems) =>
      problems.length > 0 ? invalid(pipeline, problems) : Effect.void,
    )
  })

export function problemsIn(pipeline: Pipeline): Effect.Effect<Array<Problem>> {
  const connected = pipeline.tasks.filter((task) => task._tag !== "Derivation")
  return Effect.map(Effect.forEach(connected, configProblems), (inConfigs) => [
    ...structureProblems(pipeline),
    ...inConfigs.flat(),
  ])
}

export const invalid = ({ locate }: Pipeline, problems: ReadonlyArray<Problem>): InvalidPipeline =>
  new InvalidPipeline({
    problems: problems.map((problem) => ({ ...problem, place: problem.place ?? locate?.(problem) })),
  })

/** The problems that need no connector's config. */
export function structureProblems({ collections, tasks }: Pipeline): Array<Problem> {
  // A collection that stands for a binding's `groupBy` has its origin's faults, and its key is checked with the binding.
  const given = collections.filter((collection) => originOf(collection) === collection)
  const inCollections = given.flatMap(checkCollection)
  const broken = new Set(inCollections.map((problem) => problem.subject))
  const isCheckable = (task: Task): boolean => readBy(task).every((read) => !broken.has(originOf(read).name))
  return [
    ...nameProblems(collections, "collection"),
    ...nameProblems(tasks, "task"),
    ...tasks.flatMap(policyProblems),
    ...inCollections,
    ...given.filter(({ name }) => !broken.has(name)).flatMap(partitionProblems),
    ...tasks.filter(isCheckable).flatMap(readProblems),
    ...tasks.filter(isCheckable).flatMap((task) => {
      if (task._tag === "Capture") return captureProblems(task, tasks)
      return task._tag === "Derivation" ? derivationProblems(task) : [...groupProblems(task), ...fieldProblems(task)]
    }),
  ]
}

function nameProblems(items: ReadonlyArray<{ readonly name: string }>, kind: string): Array<Problem> {
  const seen = new Set<string>()
  return items.flatMap(({ name }) => {
    const isRepeated = seen.has(name)
    seen.add(name)
    if (isRepeated) return [{ subject: name, path: [], message: `two ${kind}s have this name`, remedy: "Rename one." }]
    if (NAME.test(name)) return []
    const remedy = "Use letters, digits and -_. in parts joined by slashes, as in shop/orders."
    return [{ subject: name, path: [], message: `this is not a valid ${kind} name`, remedy }]
  })
}

function captureProblems(task: CaptureTask, tasks: ReadonlyArray<Task>): Array<Problem> {
  const derived = new Set(tasks.flatMap((other) => (other._tag === "Derivation" ? [other.target.name] : [])))
  return task.bindings.flatMap(({ target }, index) => {
    if (!derived.has(target.name)) return []
    const message = `${target.name} is derived, so no capture may write it`
    return [
      { subject: task.name, path: ["bindings", index, "target"], message, remedy: "Capture into another collection." },
    ]
  })
}

function derivationProblems(task: DerivationTask): Array<Problem> {
  const { name: subject, shards, transforms } = task
  const problems = [...(task.problems?.() ?? [])]
  if (!Number.isInteger(shards) || shards < 1 || shards > MAX_SHARDS) {
    problems.push({
      subject,
      path: ["shards"],
      message: `${String(shards)} is no shard count`,
      remedy: `Use 1 to ${MAX_SHARDS}.`,
    })
  }
  transforms.forEach(({ name }, index) => {
    if (transforms.findIndex((other) => other.name === name) === index) return
    problems.push({
      subject,
      path: ["transforms", name],
      message: "two transforms have this name",
      remedy: "Rename one.",
    })
  })
  return problems
}

function groupProblems({ name: subject, bindings }: MaterializationTask): Array<Problem> {
  return bindings.flatMap(({ source: { collection } }, index) =>
    (originOf(collection) === collection ? [] : collection.key).flatMap((pointer, part, key) => {
      const repeated = { message: `${pointer} is named twice`, remedy: "Remove one." }
      const fault = key.indexOf(pointer) < part ? repeated : keyLocationFault(collection.readSchema.shape, pointer)
      return fault === undefined ? [] : [{ subject, path: ["bindings", index, "fields", "groupBy", part], ...fault }]
    }),
  )
}

function fieldProblems(task: MaterializationTask): Array<Problem> {
  return task.bindings.flatMap(({ source: { collection }, fields }, index) => {
    // Which fields it has is known only from its documents.
    if (collection.infers) return []
    const known = new Set(collection.projections.map((projection) => projection.field))
    const named = [...includedFields(fields).keys(), ...(fields.exclude ?? [])]
    return named
      .filter((field) => !known.has(field))
      .map((field) => ({
        subject: task.name,
        path: ["bindings", index, "fields"],
        message: `${originOf(collection).name} has no field "${field}"`,
        remedy: suggest(field, known, "Declare it in the schema, or give it a projection."),
      }))
  })
}

function configProblems(task: CaptureTask | MaterializationTask): Effect.Effect<Array<Problem>> {
  const faultsIn = (
    load: Effect.Effect<unknown, ReadonlyArray<ConfigFault>>,
    ...at: Problem["path"]
  ): Effect.Effect<Array<Problem>> =>
    Effect.match(load, {
      onSuccess: () => [],
      onFailure: (faults) => faults.map((fault) => ({ ...fault, subject: task.name, path: [...at, ...fault.path] })),
    })
  const { connector, config, bindings } = task
  const triggers = (task._tag === "Materialization" && task.triggers) || []
  if (!Array.isArray(triggers)) return Effect.succeed(optionProblems(task.name, { triggers: anyList }, { triggers }))
  const names = triggers.map((trigger, index) => (isObject(trigger) && trigger.name) || String(index + 1))
  const repeated = [{ path: ["name"], message: "two triggers have this name", remedy: "Rename one." }]
  const options = [...optionNames(connector.config), "onError", ...(task._tag === "Capture" ? [] : ["triggers"])]
  const withTaskOptions = (fault: ConfigFault): ConfigFault =>
    fault.message === UNKNOWN_OPTION && fault.path.length === 1
      ? { ...fault, remedy: suggest(String(fault.path[0]), options, fault.remedy) }
      : fault
  const checks = [
    faultsIn(
      Effect.mapError(decodeConfig(connector.config, config), (faults) => faults.map(withTaskOptions)),
      "config",
    ),
    ...bindings.map(({ resource }, index) =>
      faultsIn(decodeConfig(connector.resource, resource), "bindings", index, "resource"),
    ),
    ...triggers.map((trigger, index) =>
      faultsIn(
        names.indexOf(names[index] ?? "") < index ? Effect.fail(repeated) : loadTrigger(trigger, index),
        "triggers",
        index,
      ),
    ),
  ]
  return Effect.map(Effect.all(checks), (problems) => problems.flat())
}

function policyProblems({ name, onError = "stop" }: Task): Array<Problem> {
  if (onError === "stop" || onError === "reject") return []
  return [{ subject: name, path: ["onError"], message: "this is no policy", remedy: 'Use "stop" or "reject".' }]
}
