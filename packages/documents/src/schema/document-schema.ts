import type { DocumentError } from "../errors.js"
import type { Json } from "../json.js"
import { Reducer } from "../reduce/reducer.js"
import { indexSchema, type JsonSchema } from "./graph.js"
import { inferShape, type Shape } from "./shape.js"
import { Validator } from "./validator.js"

/** A JSON Schema compiled once: into a validator, a static shape and a reducer. */
export class DocumentSchema {
  readonly shape: Shape
  readonly reducer: Reducer
  private readonly validator: Validator

  /** Throws a `DocumentError` if the schema is not valid. */
  constructor(readonly json: JsonSchema) {
    const root = indexSchema(json)
    this.validator = new Validator(root)
    this.shape = inferShape(root)
    this.reducer = new Reducer(root, this.validator, this.shape)
  }

  /** The first violation, if there is one. */
  check(value: Json): DocumentError | undefined {
    return this.validator.check(value)
  }
}
