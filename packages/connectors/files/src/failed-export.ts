/** Recognizes what an export or a download leaves when it fails, so that it never takes the place of real rows. */
import { excerpt } from "@tailrace/documents"
import { Blocked, isFailure } from "@tailrace/pipeline"

/** What a file shows of itself. */
export interface Outline {
  /** Its columns, or the properties of its first objects. */
  readonly names: ReadonlyArray<string>
  /** How many rows it has. Counting may stop at 2. */
  readonly rowCount: number
  /** The names come from the options, not from the file. */
  readonly isHeaderless: boolean
  /** No row has more than one cell. */
  readonly isSingleCells: boolean
  /** Its last row alone has too few cells, and no line end. */
  readonly isCutOff: boolean
  /** The error message or page into which its rows go over. */
  readonly errorAtEnd: string | undefined
}

export const IS_EMPTY = "it is empty"
const IS_ERROR = "it holds only an error message"

export const isErrorProperty = (name: string): boolean =>
  /^(?:errors?|error_?(?:message|code|description)|message|detail|exception)$/i.test(name)

/** Why a file cannot be a new version of a table with the `known` columns, if it cannot. `isBlind`: it has some, but nobody can tell which. */
export function signOfFailure(outline: Outline, known: ReadonlyArray<string>, isBlind = false): string | undefined {
  const { names, rowCount, isHeaderless, isSingleCells, isCutOff, errorAtEnd } = outline
  if (names.length === 0 || (isHeaderless && rowCount === 0)) return IS_EMPTY
  const ending = errorAtEnd && `it ends in the error message ${excerpt(errorAtEnd, 40)}`
  if (known.length === 0)
    return isBlind && rowCount === 1 && names.length < 4 && names.some(isErrorProperty) ? IS_ERROR : ending
  const knownNames = new Set(known)
  const unknown = names.filter((name) => !knownNames.has(name))
  if (isHeaderless && isSingleCells && (names.length > 1 || knownNames.has("column_2")))
    return "it has lines of text in place of columns"
  if (unknown.length === names.length)
    return `it has none of the known columns, and starts with ${excerpt(names[0] ?? "", 40)}`
  if (isCutOff) return "it breaks off in its last row, which has too few cells and no line end"
  const isError = rowCount === 1 && unknown.length * 2 >= names.length && unknown.some(isErrorProperty)
  return isError && names.length - unknown.length < known.length ? IS_ERROR : ending
}

const MARK = "failed export"

/** A fault that a capture waits out, since the next export may well succeed. */
export const failedExport = (place: string, message: string, remedy: string): Blocked =>
  new Blocked({ place, message, remedy, cause: MARK })

export const isFailedExport = (error: unknown): error is Blocked => isFailure(error) && error.cause === MARK
