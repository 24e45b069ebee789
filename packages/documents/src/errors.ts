type DocumentErrorKind =
  | "invalidJson"
  | "invalidSchema"
  | "schemaViolation"
  | "tooLarge"
  | "tooDeep"
  | "conflictingStrategies"
  | "appendWrongType"
  | "jsonSchemaMergeInvalid"
  | "mergeWrongType"
  | "setWrongType"
  | "sumWrongType"
  | "sumOverflow"

/** A fault in a document or schema. `pointer` is its place there, `""` for the root. */
export class DocumentError extends Error {
  override readonly name = "DocumentError"

  constructor(
    readonly kind: DocumentErrorKind,
    readonly reason: string,
    readonly pointer = "",
  ) {
    super(pointer === "" ? reason : `${pointer} ${reason}`)
  }

  /** The same fault, seen from the parent that holds it under `token`. */
  within(token: string | number): DocumentError {
    return new DocumentError(this.kind, this.reason, `/${escapeToken(String(token))}${this.pointer}`)
  }
}

export const escapeToken = (token: string): string => token.replaceAll("~", "~0").replaceAll("/", "~1")

/** Rethrows an error from a child, adding the child's name to its place. */
export function throwWithin(token: string | number, error: unknown): never {
  throw error instanceof DocumentError ? error.within(token) : error
}
