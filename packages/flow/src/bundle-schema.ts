import { DocumentError, type JsonObject, SchemaBundle } from "@tailrace/documents"
import { FLOW_SCHEMAS } from "@tailrace/pipeline"
import { resolveReference, SourceFile, UnreadableFile } from "./source-file.js"

/** Bounds a chain of remote schemas that never ends. */
const MAX_FILES = 1000

/**
 * Makes a schema self-contained. References to Flow's write and inferred schemas are left for a read schema's
 * collection to fill in, so the copies that `flowctl` embeds have no effect.
 */
export async function bundleSchema(schema: JsonObject, base: URL, isReadSchema: boolean): Promise<JsonObject> {
  try {
    const bundle = new SchemaBundle(schema, base, (uri) => isReadSchema && FLOW_SCHEMAS.includes(uri))
    let files = 0
    for (const { url, referrer } of bundle.missing()) {
      if (url.protocol === "flow:") {
        const remedy = `Define it under $defs with that $id, or, in a readSchema, use one of: ${FLOW_SCHEMAS.join(", ")}.`
        throw new UnreadableFile(`no schema has the $id ${url.href}`, [], remedy)
      }
      if (++files > MAX_FILES) throw new UnreadableFile(`the schema refers to more than ${MAX_FILES} files`)
      bundle.add(url, (await SourceFile.read(resolveReference(url.href, referrer))).value)
    }
    return bundle.finish()
  } catch (error) {
    if (!(error instanceof DocumentError)) throw error
    throw new UnreadableFile(`the schema ${error.reason}`, [], "Correct the reference.")
  }
}
