import type { DocumentError } from "../errors.js"
import type { Document, Json } from "../json.js"
import { parsePointer } from "../pointer.js"
import { Reducer } from "../reduce/reducer.js"
import { RuleBook } from "../reduce/rules.js"
import type { Check } from "./effect-filters.js"
import { type SchemaFault, schemaFaults } from "./faults.js"
import { indexSchema, type JsonSchema, type SchemaNode } from "./graph.js"
import { admittingDigests, mayRedact, redactionOf, redactorOf } from "./redact.js"
import { inferShape, type Shape } from "./shape.js"
import { Validator } from "./validator.js"

/** A JSON Schema compiled once: into a validator, a static shape and a reducer. */
export class DocumentSchema {
  readonly shape: Shape
  readonly reducer: Reducer
  private readonly validator: Validator
  private readonly root: SchemaNode
  private readonly book: RuleBook

  /** Throws a `DocumentError` if the schema is not valid. `filters` judge the values that pass it. */
  constructor(
    readonly json: JsonSchema,
    private readonly filters?: Check,
  ) {
    const root = indexSchema(json)
    this.validator = new Validator(root)
    this.shape = inferShape(root)
    this.root = root
    this.book = new RuleBook(root, this.validator)
    this.reducer = new Reducer(root, this.validator, this.shape, this.book)
    for (const node of root.reachable()) redactionOf(node)
  }

  /** The `reduce`, `redact` and `default` annotations that cannot work as they are written. */
  faults(): Array<SchemaFault> {
    return schemaFaults(this.root, this.shape, this.validator)
  }

  /** Each keyword of each subschema, known or not, with that subschema's pointer. */
  keywords(): Array<readonly [pointer: string, keyword: string]> {
    return [...this.root.reachable()].flatMap(({ pointer, keywords }) =>
      Object.keys(keywords).map((name) => [pointer, name] as const),
    )
  }

  /**
   * Gives the function that applies the `redact` annotations, or `undefined` if there are none. An annotation in a
   * branch holds only for values that pass it, so check a document before redacting it.
   */
  redactor(salt: string): ((document: Document) => Document) | undefined {
    return redactorOf(this.root, this.book, salt)
  }

  /** As `redactor`, for documents that may be invalid: it applies the annotations of every branch. */
  strictRedactor(salt: string): ((document: Document) => Document) | undefined {
    return redactorOf(this.root, undefined, salt)
  }

  /** Whether any part of a top-level property may be redacted; without a name, any part of the document. */
  redacts(name?: string): boolean {
    return mayRedact(this.root, name)
  }

  /** The schema for documents that are redacted already. Filters are kept for all but the redacted properties. */
  afterRedaction(): DocumentSchema {
    return new DocumentSchema(admittingDigests(this.root, this.json), (value) => {
      const violation = this.filters?.(value)
      const [name] = parsePointer(violation?.pointer ?? "")
      return name !== undefined && this.redacts(name) ? undefined : violation
    })
  }

  /** The first violation, if there is one. */
  check(value: Json): DocumentError | undefined {
    return this.validator.check(value) ?? this.filters?.(value)
  }
}
