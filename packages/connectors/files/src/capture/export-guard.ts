import { parsePointer, project } from "@tailrace/documents"
import type { Collection, State, StateSpace } from "@tailrace/pipeline"
import { failedExport, IS_EMPTY, type Outline, signOfFailure } from "../failed-export.js"
import type { Progress, Version } from "./origin.js"

/** What a file held when it was last read. No names: they are not known, and the schema's stand in. */
type LastRead = { readonly hasRows: boolean; readonly names: ReadonlyArray<string> }

/** Enough to tell a new version of a file from something else. */
const MAX_NAMES = 200

/** Keeps a failed export from replacing the rows of a table. What it remembers outlasts a new reading of the source. */
export class ExportGuard {
  private readonly stored: StateSpace<LastRead>
  private readonly files: Map<string, LastRead>
  /** Some file with rows has left the source, so a new one may be its successor. */
  private hasDepartures = false

  constructor(
    state: State,
    private readonly target: Collection,
    private readonly allowEmpty: boolean,
    /** State of the first release has only these. */
    captured: ReadonlyMap<string, Progress>,
  ) {
    this.stored = state.space(`columns of ${target.name}`)
    this.files = new Map(this.stored.scan())
    for (const [name, { rows }] of captured) if (!this.files.has(name)) this.remember(name, rows > 0, [])
  }

  noteListing(versions: ReadonlyArray<Version>): void {
    this.hasDepartures = this.departed(versions).some((name) => this.files.get(name)?.hasRows)
  }

  /** Whether taking this file would replace rows. */
  protects(name: string): boolean {
    return this.files.get(name)?.hasRows ?? this.hasDepartures
  }

  /** Throws if the file would replace rows, and looks like a failed export. */
  check(name: string, place: string, outline: Outline): void {
    if (!this.protects(name)) return
    const { shape } = this.target.writeSchema
    const last = this.files.get(name)?.names ?? []
    const known = last.length > 0 ? last : [...shape.properties.keys()].filter((property) => property !== "_meta")
    const sign = signOfFailure(outline, known) ?? this.missingKey(outline)
    if (sign === undefined || (sign === IS_EMPTY && this.allowEmpty)) return
    const otherwise = sign === IS_EMPTY ? "set allowEmpty: true" : "run tailrace backfill for this task"
    throw failedExport(place, sign, `Export it again. If it is right as it is, ${otherwise}.`)
  }

  remember(name: string, hasRows: boolean, names: ReadonlyArray<string>): void {
    const read = { hasRows, names: names.slice(0, MAX_NAMES) }
    this.files.set(name, read)
    this.stored.set(name, read)
  }

  /** New options or a new schema may name the columns otherwise. */
  forgetNames(): void {
    for (const [name, { hasRows }] of this.files) this.remember(name, hasRows, [])
  }

  /** Forgets the files that are not among these, once their rows are deleted. */
  keepOnly(versions: ReadonlyArray<Version>): void {
    for (const name of this.departed(versions)) {
      this.files.delete(name)
      this.stored.delete(name)
    }
  }

  private departed(versions: ReadonlyArray<Version>): Array<string> {
    const present = new Set(versions.map(({ name }) => name))
    return [...this.files.keys()].filter((name) => !present.has(name))
  }

  private missingKey({ names }: Outline): string | undefined {
    const { key, writeSchema } = this.target
    const required = key.filter((pointer) => project(writeSchema.shape, pointer).required)
    const missing = required
      .map((pointer) => parsePointer(pointer)[0] ?? "")
      .find((column) => column !== "_meta" && !names.includes(column))
    return missing && `it lacks the key column ${missing}`
  }
}
