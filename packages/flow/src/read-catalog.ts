import { pathToFileURL } from "node:url"
import {
  explain,
  InvalidPipeline,
  invalid,
  messageOf,
  Pipeline,
  type Problem,
  problemsIn,
  type Task,
} from "@tailrace/pipeline"
import * as Effect from "effect/Effect"
import { readCapture } from "./captures.js"
import { Catalog, type Connectors } from "./catalog.js"
import { readCollection } from "./collections.js"
import { readMaterialization } from "./materializations.js"
import { encryptInPlace } from "./plain-secrets.js"
import { SourceFile, UnreadableFile } from "./source-file.js"
import { type Findings, problemsOf, Spec } from "./spec.js"
import { readTest } from "./tests.js"

/**
 * Reads a Flow catalog, with all that it imports, into the pipeline that code would give. Options that have no effect
 * here are logged as warnings. If the catalog has faults, those of the pipeline's own check are reported with them.
 */
export const readCatalog = (
  path: string,
  connectors: Connectors,
  needsConnectors = true,
): Effect.Effect<Pipeline, InvalidPipeline> =>
  Effect.gen(function* () {
    const findings: Findings = { problems: [], warnings: [] }
    const pipeline = yield* Effect.promise(() => assemble(path, new Catalog(connectors, needsConnectors), findings))
    for (const { subject, place, message } of distinct(findings.warnings))
      yield* Effect.logWarning(explain(subject, { place, message }))
    if (findings.problems.length === 0) return pipeline
    const problems = [...findings.problems, ...invalid(pipeline, yield* problemsIn(pipeline)).problems]
    return yield* new InvalidPipeline({ problems: distinct(problems) })
  })

/** Encrypts the secrets that stand as plain text in a catalog and its files, and gives their places. */
export const encryptCatalog = (
  path: string,
  connectors: Connectors,
  recipients: ReadonlyArray<string>,
): Effect.Effect<Array<string>, InvalidPipeline> =>
  Effect.gen(function* () {
    const [catalog, findings]: [Catalog, Findings] = [new Catalog(connectors), { problems: [], warnings: [] }]
    yield* Effect.promise(() => assemble(path, catalog, findings))
    // In a part that could not be read, a secret would be left in the open.
    if (findings.problems.length > 0) return yield* new InvalidPipeline({ problems: distinct(findings.problems) })
    return yield* Effect.tryPromise({
      try: () =>
        encryptInPlace(
          catalog.secrets.flatMap((find) => find()),
          recipients,
        ),
      catch: (error) =>
        new InvalidPipeline({
          problems: [
            { subject: path, path: [], message: messageOf(error), remedy: "Check that its files may be written." },
          ],
        }),
    })
  })

const distinct = (problems: ReadonlyArray<Problem>): Array<Problem> => [
  ...new Map(problems.map((problem) => [`${problem.place} ${problem.message}`, problem])).values(),
]

async function assemble(path: string, catalog: Catalog, findings: Findings): Promise<Pipeline> {
  try {
    const root = new Spec(
      findings,
      await SourceFile.read(/^https?:\/\//.test(path) ? new URL(path) : pathToFileURL(path)),
    )
    if (!root.isPresent) root.report("the catalog is empty", "Run tailrace init --format yaml for an example.")
    await catalog.gather(root)
  } catch (error) {
    if (!(error instanceof UnreadableFile)) throw error
    findings.problems.push(...problemsOf(error, "", path))
  }

  const { sections, collections } = catalog
  for (const [name, spec] of sections.collections) {
    const collection = await readCollection(catalog, name, spec)
    if (collection !== undefined) collections.set(name, collection)
  }
  const tasks: Array<Task | undefined> = []
  for (const [name, spec] of sections.captures) tasks.push(await readCapture(catalog, name, spec))
  for (const [name, spec] of sections.materializations) tasks.push(await readMaterialization(catalog, name, spec))
  const tests = []
  for (const [name, spec] of sections.tests) tests.push(await readTest(catalog, name, spec))
  const parts = [...collections.values(), ...tasks.filter((task) => task !== undefined), ...tests]
  return { ...Pipeline.make(...parts), locate: catalog.places.locate }
}
