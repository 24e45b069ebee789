import { type CaptureConnector, type Collection, type MaterializationConnector, suggest } from "@tailrace/pipeline"
import { Places } from "./places.js"
import type { PlainSecret } from "./plain-secrets.js"
import { resolveReference } from "./source-file.js"
import type { Spec } from "./spec.js"

/** The connectors that a catalog may name, each loaded when it is. */
export interface Connectors {
  readonly captures: Readonly<Record<string, () => Promise<CaptureConnector>>>
  readonly materializations: Readonly<Record<string, () => Promise<MaterializationConnector>>>
}

const SECTIONS = ["collections", "captures", "materializations", "tests"] as const

/** Bounds a chain of remote imports that never ends. */
const MAX_FILES = 10_000

/** Fields that any specification may have. */
export const LIFECYCLE = ["delete", "reset"]
export const LIFECYCLE_IGNORED = { expectPubId: "the catalog file is the only version there is" }

/** The specifications of a catalog and of all that it imports, and the collections made from them so far. */
export class Catalog {
  readonly sections = Object.fromEntries(SECTIONS.map((section) => [section, new Map<string, Spec>()])) as Record<
    (typeof SECTIONS)[number],
    Map<string, Spec>
  >
  readonly collections = new Map<string, Collection>()
  readonly places = new Places()
  /** Each finds the secrets that stand as plain text in one config. */
  readonly secrets: Array<() => Array<PlainSecret>> = []
  private readonly files = new Set<string>()

  constructor(
    readonly connectors: Connectors,
    /** False for tests, in which no connector takes part. Captures and materializations are then left out. */
    readonly needsConnectors = true,
  ) {}

  /** Takes in a file's specifications, and those of the files that it imports. Each file counts once. */
  async gather(root: Spec): Promise<void> {
    this.files.add(root.file.url.href)
    root.only(["import", "$schema", ...SECTIONS], { storageMappings: "journals are kept in the runner's store" })
    for (const entry of root.at("import").items()) {
      const text = entry.required().text()
      const url = text && (await entry.attempt(async () => resolveReference(text, root.file.url)))
      if (!url || this.files.has(url.href)) continue
      this.files.add(url.href)
      if (this.files.size > MAX_FILES) entry.report(`the catalog has more than ${MAX_FILES} files`, "Import fewer.")
      else await entry.inlineOrFile().then((imported) => (imported.isPresent ? this.gather(imported) : undefined))
    }
    for (const section of SECTIONS) {
      for (const [written, entry] of root.at(section).entries()) this.add(section, entry.reference(written), entry)
    }
  }

  /** The name in `spec`, if a collection has it. */
  collectionName(spec: Spec): string | undefined {
    const name = spec.required().reference()
    if (name === undefined || this.sections.collections.has(name)) return name
    const remedy = suggest(
      name,
      this.sections.collections.keys(),
      "Define it under collections, or import the file that does.",
    )
    return spec.report(`there is no collection ${name}`, remedy)
  }

  /** `undefined` if it is unknown, or too broken to be made; either has been reported. */
  collection(spec: Spec): Collection | undefined {
    return this.collections.get(this.collectionName(spec) ?? "")
  }

  private add(section: (typeof SECTIONS)[number], name: string | undefined, entry: Spec): void {
    if (name === undefined) return
    const spec = entry.about(name)
    const earlier = this.sections[section].get(name)
    if (spec.at("reset").flag())
      spec.at("reset").report("a reset cannot be asked for here", "Remove it, and run tailrace backfill.")
    if (earlier !== undefined) spec.report(`it is also defined at ${earlier.place}`, "Remove or rename one.")
    else if (spec.at("delete").flag())
      spec.at("delete").warn("it is left out of the pipeline, and only apply --delete removes what it made")
    else {
      this.sections[section].set(name, spec)
      if (section !== "tests") this.places.add(name, [], spec)
    }
  }
}
