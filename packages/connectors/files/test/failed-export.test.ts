import { expect, test } from "vitest"
import { signOfFailure } from "../src/failed-export.js"
import { tableOf } from "./reading.js"

async function signOf(content: string, options = {}) {
  let sign: string | undefined
  await tableOf(content, {
    ...options,
    checkOutline: (outline) => {
      sign = signOfFailure(outline, ["id", "v", "w"])
    },
  })
  return sign
}

test.each([
  "<!DOCTYPE html>\n<html><body>502</body></html>",
  "<html>\n<p>Sorry, we are down, try later</p>",
  '{"error":"timeout"}',
  "Internal Server Error",
  "504 Gateway Time-out",
  "ERROR:  canceling statement\nCONTEXT: COPY t",
  "ERROR: no space left, giving up",
  "java.sql.SQLException: closed\n\tat Export.run(Export.java:3)",
  "Warning: mysqli_connect(): refused",
])("CSV that goes over into %j is a failed export", async (ending) => {
  for (const rows of ["", "x,a,b\n", "1,a,b\n2,a,b\n"])
    expect(await signOf(`id,v,w\n${rows}${ending}\n`)).toContain("it ends in the error message")
})

test("JSON lines that end in an error object are a failed export", async () => {
  for (const count of [1, 2, 20_000])
    expect(await signOf(`${'{"id":1}\n'.repeat(count)}{"error":{"code":504}}\n`)).toContain("ends in the error message")
})

test.each([
  "id,v,w\nERROR: disk full,a,b\n",
  "id,v,w\nAccess denied\nx,a,b\n",
  "id,v,w\nx,a,b\nAnn Lee\n",
  "id\nx\nInternal Server Error\n",
  '{"id":1,"v":"a"}\n{"id":2,"error":"timeout"}\n',
  '{"id":1}\n{"error":"timeout"}\n{"id":2}\n',
  '[{"id":1,"v":[\n{"message":"hello"}\n]}]',
])("%j is data", async (content) => {
  expect(await signOf(content)).toBeUndefined()
})

test("a footer that is left out on request is a sign only if it is plainly an error", async () => {
  expect(await signOf("id,v,w\nx,a,b\nWarning: figures are provisional\n", { footerRows: 1 })).toBeUndefined()
  expect(await signOf("id,v,w\nx,a,b\nERROR: canceled\n", { footerRows: 1 })).toContain("ends in the error message")
})
