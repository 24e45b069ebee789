import { type ConfigFields, Materialization, type MaterializationTask } from "@tailrace/pipeline"
import { bindingsOf, type PathOptions } from "./bindings.js"
import type { GcsConfig } from "./config.js"
import { gcsCsvMaterialization } from "./connector.js"

export interface GcsMaterializeOptions extends ConfigFields<typeof GcsConfig>, PathOptions {}

export const Gcs = {
  /** Appends collections' changes to CSV files in a Google Cloud Storage bucket. */
  materialize: (name: string, { paths, ...config }: GcsMaterializeOptions): MaterializationTask =>
    Materialization.make(name, gcsCsvMaterialization, { config, bindings: bindingsOf(paths) }),
}
