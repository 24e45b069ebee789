import { expect, test } from "vitest"
import { GCS_SPELLING } from "../src/config.js"

test("skipHeaders is the opposite of header", () => {
  const headerOf = (options) => GCS_SPELLING.config.translate(options).header
  const given = [{ skipHeaders: true }, { skipHeaders: false }, { header: false }, {}]
  expect(given.map(headerOf)).toEqual([false, true, false, undefined])
})
