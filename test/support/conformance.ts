import { describe, test } from "vitest"

export const conforms = (name, cases) =>
  describe(name, () => {
    for (const { name, run } of cases) test(name, run)
  })

export const numbered = (rows) => rows.map(({ id, n }) => ({ id: Number(id), n: Number(n) }))
