import {
  assertWithout,
  type BindingOptions,
  bindingOptions,
  type Collection,
  type MaterializationOptions,
} from "@tailrace/pipeline"

const LACKED = ["deltaUpdates", "deletes", "onIncompatibleSchemaChange"] as const

export interface PathOptions {
  /** By folder: the collection whose changes its files hold. */
  readonly paths: Readonly<Record<string, Collection | Omit<BindingOptions, (typeof LACKED)[number]>>>
}

export const bindingsOf = (task: string, paths: PathOptions["paths"]): MaterializationOptions["bindings"] =>
  Object.entries(paths).map(([path, given], at) => {
    const binding = bindingOptions(given)
    assertWithout(task, binding, at, LACKED)
    return { ...binding, resource: { path } }
  })
