import {
  type Document,
  equalJson,
  excerpt,
  formatPointer,
  getOwn,
  isArray,
  isObject,
  type Json,
  type Key,
} from "@tailrace/documents"

const MAX_LINES = 40

/** How reduced documents differ from those expected, as lines for a person. Both lists are in key order. */
export function describeDifference(
  expected: ReadonlyArray<Document>,
  actual: ReadonlyArray<Document>,
  keyOf: (document: Document) => Key,
): Array<string> {
  const lines =
    expected.length === actual.length
      ? actual.flatMap((document, index) => {
          const found = mismatches(expected[index] as Document, document, [])
          return found.length === 0
            ? []
            : [`document ${index + 1}, key ${excerpt(keyOf(document))}:`, ...found.map((line) => `  ${line}`)]
        })
      : [`expected ${expected.length} documents, found ${actual.length}:`, ...unpaired(expected, actual)]
  return lines.length > MAX_LINES ? [...lines.slice(0, MAX_LINES), `and ${lines.length - MAX_LINES} more lines`] : lines
}

/** Where the counts differ, positions mean little, so each expected document is sought anywhere. */
function unpaired(expected: ReadonlyArray<Document>, actual: ReadonlyArray<Document>): Array<string> {
  const left = [...actual]
  const missing = expected.filter((wanted) => {
    const index = left.findIndex((document) => mismatches(wanted, document, []).length === 0)
    return index < 0 || left.splice(index, 1).length === 0
  })
  return [
    ...missing.map((document) => `  missing:    ${excerpt(document, 200)}`),
    ...left.map((document) => `  unexpected: ${excerpt(document, 200)}`),
  ]
}

/** Properties that the expected value leaves out are not compared, at any depth. */
function mismatches(expected: Json, actual: Json | undefined, path: ReadonlyArray<string | number>): Array<string> {
  if (isObject(expected) && isObject(actual)) {
    return Object.entries(expected).flatMap(([name, value]) => mismatches(value, getOwn(actual, name), [...path, name]))
  }
  if (isArray(expected) && isArray(actual) && expected.length === actual.length) {
    return expected.flatMap((item, index) => mismatches(item, actual[index], [...path, index]))
  }
  if (equalJson(expected, actual) || areCloseFloats(expected, actual)) return []
  return [
    `${formatPointer(path)}: expected ${excerpt(expected)}, found ${actual === undefined ? "nothing" : excerpt(actual)}`,
  ]
}

function areCloseFloats(left: Json, right: Json | undefined): boolean {
  if (typeof left !== "number" || typeof right !== "number") return false
  if (Number.isSafeInteger(left) && Number.isSafeInteger(right)) return false
  return Math.abs(left - right) <= Number.EPSILON * Math.max(1, Math.abs(left), Math.abs(right))
}
