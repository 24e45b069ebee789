import type { Problem } from "@tailrace/pipeline"
import type { Path } from "./source-file.js"
import type { Spec } from "./spec.js"

/** Maps the paths by which a pipeline's check names its problems back to the catalog's lines. */
export class Places {
  private readonly specs = new Map<string, Spec>()

  add(subject: string, path: Path, spec: Spec): void {
    this.specs.set(JSON.stringify([subject, ...path]), spec)
  }

  readonly locate = ({ subject, path }: Problem): string | undefined => {
    for (let length = path.length; length >= 0; length--) {
      const spec = this.specs.get(JSON.stringify([subject, ...path.slice(0, length)]))
      if (spec === undefined) continue
      const { place } = spec.at(...path.slice(length))
      return path.length === 0 ? place : `${place}: ${path.join(".")}`
    }
    return undefined
  }
}
