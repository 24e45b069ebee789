import { expect, test } from "vitest"
import { NewKeys } from "../src/materialize/new-keys.js"

const takenForNew = (keys, ids) =>
  ids.filter(
    (
      (isNew) => (id) =>
        isNew([id])
    )(keys.forWrite(true)),
  )

test("a backfill's rows are new although the source's inserts run ahead of it, and updates are not", () => {
  const keys = NewKeys.inEmptyTable()
  expect(takenForNew(keys, [1, 2, 3, 1_000_001])).toEqual([1, 2, 3, 1_000_001])
  expect(takenForNew(keys, [2, 4, 5, 500_000, 1_000_001, 1_000_002])).toEqual([4, 5, 1_000_002])
})

test("in a table with rows, only greater ids are new", () => {
  expect(takenForNew(NewKeys.above(10), [9, 10, 11, "a"])).toEqual([11])
  expect(takenForNew(NewKeys.above(Number.NaN), [9, 10])).toEqual([])
})

test("each wrong guess is followed by a longer pause", () => {
  const keys = NewKeys.inEmptyTable()
  const pauses = [1, 2, 3].map(() => {
    keys.wasWrong()
    let writes = 0
    while (takenForNew(keys, ["a"]).length === 0) writes++
    return writes
  })
  expect(pauses).toEqual([4, 16, 64])
})
