import { DocumentError } from "../errors.js"
import { type Document, isObject } from "../json.js"
import type { SchemaNode } from "../schema/graph.js"
import type { Shape } from "../schema/shape.js"
import type { Validator } from "../schema/validator.js"
import { fold } from "./fold.js"
import { NOT_COMBINABLE } from "./mode.js"
import type { Place, RuleBook } from "./rules.js"

/** Folds a key's documents by their schema's `reduce` annotations. Its methods throw `DocumentError`s. */
export class Reducer {
  /** False if a key's latest document is always its whole value, so that nothing stored need be loaded. */
  readonly dependsOnHistory: boolean
  /**
   * True if some annotation deletes, or is a set or a schema. A key's first document is kept verbatim, deletion marks
   * and all, so combining into a document that may be the first would change the outcome.
   */
  readonly treatsFirstApart: boolean
  private readonly root: Place

  constructor(
    root: SchemaNode,
    private readonly validator: Validator,
    shape: Shape,
    book: RuleBook,
  ) {
    this.root = book.place([root])
    this.dependsOnHistory = shape.reductions.some((reduce) => isObject(reduce) && reduce.strategy !== "lastWriteWins")
    this.treatsFirstApart = [...book.strategies.values()].some(
      (strategy) => strategy.delete || strategy.name === "set" || strategy.name === "jsonSchemaMerge",
    )
  }

  /** Whether the document, as a key's latest, deletes it. */
  deletes(document: Document): boolean {
    return this.treatsFirstApart && this.root(document).strategy.delete
  }

  /** Full reduction: `history` stands for all the key's earlier documents. */
  reduce(history: Document, next: Document): Document {
    const reduced = fold(history, next, this.root, "full") as Document
    const violation = reduced === next ? undefined : this.validator.check(reduced)
    if (violation) throw new DocumentError(violation.kind, `${violation.reason} after reduction`, violation.pointer)
    return reduced
  }

  /** Partial combining: one document with the effect of both, or `undefined` if there is none. */
  combine(earlier: Document, next: Document): Document | undefined {
    try {
      const combined = fold(earlier, next, this.root, "partial") as Document
      return combined === next || this.validator.check(combined) === undefined ? combined : undefined
    } catch (error) {
      // An older summand of the other sign may yet keep the total in range.
      if (error === NOT_COMBINABLE || (error instanceof DocumentError && error.kind === "sumOverflow")) return undefined
      throw error
    }
  }
}
