import {
  checkedConstructor,
  Materialization,
  type MaterializationFields,
  type MaterializationTask,
} from "@tailrace/pipeline"
import { bindingsOf, type PathOptions } from "./bindings.js"
import type { CsvConfig } from "./config.js"
import { csvMaterialization } from "./connector.js"

/** The options of `Csv.materialize`. */
export interface CsvMaterializeOptions extends MaterializationFields<typeof CsvConfig>, PathOptions {}

/** Local CSV files, as a destination. */
export const Csv = {
  /** Appends collections' changes to CSV files in a local directory. */
  materialize: checkedConstructor(
    { connector: csvMaterialization, collection: "source", bindings: "paths" },
    (name: string, { paths, ...config }: CsvMaterializeOptions): MaterializationTask =>
      Materialization.make(name, csvMaterialization, { config, bindings: bindingsOf(name, paths) }),
  ),
}
