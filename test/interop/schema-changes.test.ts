import { test } from "vitest"
import { trySchemaChanges } from "../support/schema-changes/trial.js"

/** `TAILRACE_SEEDS=0-1999` runs those instead. */
const [first, last] = (process.env.TAILRACE_SEEDS ?? "0-99").split("-").map(Number)
const AT_ONCE = 20

const groups = Array.from({ length: Math.ceil((last - first + 1) / AT_ONCE) }, (_, group) => first + group * AT_ONCE)

test.each(groups)("random DDL and DML, with stops and kills, from seed %i", { timeout: 300_000 }, async (start) => {
  await trySchemaChanges(Array.from({ length: Math.min(AT_ONCE, last - start + 1) }, (_, index) => start + index))
})
