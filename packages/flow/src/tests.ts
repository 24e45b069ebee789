import { compareLists, type Document, DocumentError, isArray, isObject } from "@tailrace/documents"
import { type Collection, type PipelineTest, selectorFaults, type TestStep } from "@tailrace/pipeline"
import { type Catalog, LIFECYCLE_IGNORED } from "./catalog.js"
import { selector } from "./read-options.js"
import type { Spec } from "./spec.js"

export async function readTest(catalog: Catalog, name: string, spec: Spec): Promise<PipelineTest> {
  const list = isArray(spec.value)
    ? spec
    : spec.only(["description", "steps", "delete"], LIFECYCLE_IGNORED).at("steps").required()
  const steps: Array<TestStep> = []
  for (const item of list.items()) {
    const [entry, ...others] = item.only(["ingest", "verify"]).entries()
    if (entry === undefined || others.length > 0)
      item.report("a step is one ingest or one verify", "Make each a list item.")
    const step = entry && (await readStep(catalog, ...entry))
    if (step !== undefined) steps.push(step)
  }
  return { _tag: "Test", name, steps }
}

async function readStep(catalog: Catalog, kind: string, spec: Spec): Promise<TestStep | undefined> {
  spec.only(["collection", "documents", "description"])
  const named = spec.at("collection")
  const isSelective = kind === "verify" && isObject(named.value)
  const collection = catalog.collection(isSelective ? named.only(["name", "partitions"]).at("name") : named)
  const items = (await spec.at("documents").required().inlineOrFile()).items()
  const documents = items.flatMap((item) =>
    isObject(item.value) ? [item.value] : (item.report("a document must be a mapping", "Check its indentation.") ?? []),
  )
  if (collection === undefined) return undefined
  const place = [spec.place, spec.at("description").text()].filter(Boolean).join(", ")
  const partitions = selector(named.at("partitions"))
  try {
    if (kind === "ingest") checkIngested(collection, items)
    else checkOrder(collection, items)
    for (const { path, message, remedy } of selectorFaults({ collection, partitions }))
      named.at(...path).report(message, remedy)
  } catch (error) {
    // The collection's own schema is at fault, which its own check reports.
    if (!(error instanceof DocumentError)) throw error
  }
  if (kind !== "ingest") return { _tag: "Verify", collection, place, expected: documents, partitions }
  return {
    _tag: "Ingest",
    collection,
    place,
    combine: true,
    changes: documents.map((document) => ({ op: "put", document })),
  }
}

function checkIngested({ writeSchema, name }: Collection, items: ReadonlyArray<Spec>): void {
  for (const item of items) {
    const violation = isObject(item.value) ? writeSchema.check(item.value) : undefined
    if (violation !== undefined) item.report(violation.message, `Correct the document, or the schema of ${name}.`)
  }
}

function checkOrder({ keyOf }: Collection, items: ReadonlyArray<Spec>): void {
  const keys = items.map(({ value }) => keyOf((isObject(value) ? value : {}) as Document))
  const index = keys.findIndex((key, at) => at > 0 && compareLists(keys[at - 1] ?? [], key) > 0)
  items[index]?.report("the expected documents are not in key order", "Sort them by the collection's key.")
}
