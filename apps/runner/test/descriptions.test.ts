import { expect, test } from "vitest"
import { describeConnectors } from "../src/admin/descriptions.js"

/** Effect's own descriptions, such as "a non empty string", start in lower case. */
const undescribed = (schema, path) =>
  Object.entries(schema.properties ?? {}).flatMap(([name, option]) => [
    ...(/^[A-Z`]|\.$/.test(option.description ?? "") ? [] : [`${path}.${name}`]),
    ...undescribed(option, `${path}.${name}`),
  ])

test("every option of every connector is described for its form, with its default", async () => {
  const connectors = await describeConnectors()
  expect(
    connectors.flatMap(({ name, config, resource }) => [config, resource].flatMap((each) => undescribed(each, name))),
  ).toEqual([])
  expect(connectors.find(({ name }) => name === "source-postgres")?.config).toMatchObject({
    properties: { backfillChunkSize: { default: 20_000 }, password: { "x-secret": true } },
  })
})
