import { Either } from "effect"
import { expect, test } from "vitest"
import { Collection, includedFields, selectFields } from "../src/index.js"

const collection = Collection.make("people", {
  schema: {
    type: "object",
    properties: {
      id: { type: "integer" },
      name: { type: "string" },
      home: { type: "object", properties: { city: { type: "string" } } },
    },
  },
  key: ["id"],
})

function select(options, constraints = {}) {
  const binding = { collection, deletes: "hard", fieldConfig: includedFields(options) }
  const constrain = ({ field }) => ({ type: constraints[field] ?? "recommended", reason: "the connector says so" })
  return Either.match(selectFields(binding, options, { path: ["t"], constrain }), {
    onLeft: ({ place, message }) => `${place}: ${message}`,
    onRight: ({ keys, values, document }) =>
      [...keys, ...values, document].flatMap((field) => field?.field ?? []).join(" "),
  })
}

test.each([
  [{}, {}, "id name home"],
  [{ recommended: true }, {}, "id name home/city"],
  [{ recommended: true, exclude: ["home"] }, {}, "id name"],
  [{ recommended: false, include: ["home/city"] }, {}, "id home/city"],
  [{ metadata: true, exclude: ["name"] }, {}, "id home _meta/op flow_published_at flow_document"],
  [{}, { name: "optional", home: "forbidden", flow_document: "locationRequired" }, "id flow_document"],
  [{ recommended: false }, { name: "fieldRequired" }, "id name"],
  [{ exclude: ["id"] }, {}, "t, field id: it is part of the key, but it is excluded"],
  [{ include: ["name"] }, { name: "forbidden" }, "t, field name: it is included, but the connector says so"],
  [{}, { name: "unsatisfiable" }, "t, field name: the connector says so"],
])("%j under %j selects %s", (options, constraints, expected) => {
  expect(select(options, constraints)).toBe(expected)
})
