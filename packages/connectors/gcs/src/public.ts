import {
  checkedConstructor,
  Materialization,
  type MaterializationFields,
  type MaterializationTask,
} from "@tailrace/pipeline"
import { bindingsOf, type PathOptions } from "./bindings.js"
import type { GcsConfig } from "./config.js"
import { gcsCsvMaterialization } from "./connector.js"

/** The options of `Gcs.materialize`. */
export interface GcsMaterializeOptions extends MaterializationFields<typeof GcsConfig>, PathOptions {}

/** Google Cloud Storage, as a destination. */
export const Gcs = {
  /** Appends collections' changes to CSV files in a Google Cloud Storage bucket. */
  materialize: checkedConstructor(
    { connector: gcsCsvMaterialization, collection: "source", bindings: "paths" },
    (name: string, { paths, ...config }: GcsMaterializeOptions): MaterializationTask =>
      Materialization.make(name, gcsCsvMaterialization, { config, bindings: bindingsOf(name, paths) }),
  ),
}
