import { type BindingOptions, bindingOptions, type Collection, type MaterializationOptions } from "@tailrace/pipeline"

export interface PathOptions {
  /** By folder: the collection whose changes its files hold. */
  readonly paths: Readonly<
    Record<string, Collection | Omit<BindingOptions, "deltaUpdates" | "deletes" | "onIncompatibleSchemaChange">>
  >
}

export const bindingsOf = (paths: PathOptions["paths"]): MaterializationOptions["bindings"] =>
  Object.entries(paths).map(([path, given]) => ({ ...bindingOptions(given), resource: { path } }))
