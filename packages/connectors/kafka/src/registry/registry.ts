import { createHash } from "node:crypto"
import type { State, StateSpace } from "@tailrace/pipeline"

/** Every schema that a task has ever served, so that no id that a client has seen stops working. */
export class Registry {
  private readonly schemas: StateSpace<string>
  private readonly versions: StateSpace<ReadonlyArray<number>>
  /** Those of the present bindings, each with its schemas' ids, oldest first. */
  readonly subjects = new Map<string, ReadonlyArray<number>>()

  constructor(state: State) {
    this.schemas = state.space("schemas")
    this.versions = state.space("subjects")
  }

  /** Makes a schema its subject's latest. Ids follow from the text, so a client's cache outlives a data directory. */
  register(subject: string, schema: string): number {
    let id = (createHash("sha256").update(schema).digest().readUInt32BE() >>> 2) + 1
    while ((this.schemaOf(id) ?? schema) !== schema) id++
    this.schemas.set(String(id), schema)
    const known = this.versions.get(subject) ?? []
    const ids = known.at(-1) === id ? known : [...known, id]
    this.versions.set(subject, ids)
    this.subjects.set(subject, ids)
    return id
  }

  schemaOf(id: number): string | undefined {
    return this.schemas.get(String(id))
  }
}
