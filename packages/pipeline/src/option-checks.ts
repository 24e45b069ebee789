import { isRecord } from "effect/Predicate"
import type * as Schema from "effect/Schema"
import { isCollection } from "./collection.js"
import { optionNames } from "./config.js"
import type { ConnectorSpec } from "./connector.js"
import { aCollection, aRecord, assertName, BINDING_RULES, checkedLater, optionProblems } from "./known-options.js"
import { InvalidPipeline, type Problem } from "./problem.js"

/** How a connector's constructor lays out a task's options. */
export interface OptionLayout {
  readonly connector: ConnectorSpec<unknown, unknown>
  /** The option by which a binding names its collection. */
  readonly collection: "target" | "source"
  /** The option that holds the bindings by name. Without it, the one binding's options stand among the task's. */
  readonly bindings?: string
  /** The constructor's options that are not the connector's, beside `onError` and a materialization's `triggers`. */
  readonly more?: ReadonlyArray<string>
}

/**
 * Makes a constructor throw an `InvalidPipeline` for options that it could not take apart, with the nearest valid name
 * for a misspelled one. The connector's own options are left to `Pipeline.check`, which reports them all together.
 */
export function checkedConstructor<Make extends (name: string, options: never) => unknown>(
  layout: OptionLayout,
  make: Make,
): Make {
  const checked = (name: string, options: never): unknown => {
    assertName(name, layout.connector.name)
    const problems = layoutProblems(name, layout, options)
    if (problems.length > 0) throw new InvalidPipeline({ problems })
    return make(name, options)
  }
  return checked as Make
}

function layoutProblems(task: string, layout: OptionLayout, options: unknown): Array<Problem> {
  const { connector, collection, bindings, more = [] } = layout
  const [config, resource] = [optionNames(connector.config), optionNames(connector.resource)]
  const isCapture = collection === "target"
  const shared = isCapture ? ["backfill"] : Object.keys(BINDING_RULES)
  const own = [...more, "onError", ...(isCapture ? [] : ["triggers"])]
  const given = { [collection]: aCollection }
  if (bindings === undefined) return problemsOf(task, options, [], given, [...own, ...shared, ...resource], config)
  const problems = problemsOf(task, options, [], { [bindings]: aRecord }, own, config)
  if (problems.length > 0) return problems
  return Object.entries((options as Record<string, object>)[bindings] as object).flatMap(([name, binding]) => {
    const at = [bindings, name]
    if (isRecord(binding) && !isCollection(binding))
      return isCapture
        ? problemsOf(task, binding, at, given, shared, resource)
        : problemsOf(task, binding, at, given, resource, shared)
    return optionProblems(task, { [name]: aCollection }, { [name]: binding }, [bindings])
  })
}

/** None, if the `required` options are there and no unknown one is a slip for those that the `later` check lacks. */
function problemsOf(
  task: string,
  options: unknown,
  at: Problem["path"],
  required: Schema.Struct.Fields,
  own: ReadonlyArray<string>,
  later: ReadonlyArray<string>,
): Array<Problem> {
  const others = Object.fromEntries([...own, ...later].map((name) => [name, checkedLater]))
  const problems = optionProblems(task, { ...others, ...required }, options, at)
  const isOurs = ({ path, remedy }: Problem): boolean =>
    path.length === at.length || String(path.at(-1)) in required || own.some((name) => remedy.includes(`"${name}"`))
  return problems.some(isOurs) ? problems : []
}
