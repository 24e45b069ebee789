import { join } from "node:path"
import { expect, test } from "vitest"
import { cli } from "../support/cli.js"
import { directory } from "../support/fixtures.js"

const catalog = (config, more = "") => `
collections:
  some/source/collection:
    key: [/id]
    schema: { type: object, required: [id], properties: { id: { type: integer } } }
captures:
  files:
    endpoint: { connector: { image: source-file, config: { path: rows.jsonl } } }
    bindings: [{ resource: {}, target: some/source/collection }]
materializations:
  kafka/endpoint:
    endpoint: { dekaf: { variant: foo, config: ${config} } }
    bindings: [{ source: some/source/collection, resource: { topic_name: foo } }]
    ${more}
`

function run(...parts) {
  const root = directory({ "flow.yaml": catalog(...parts), "rows.jsonl": '{"id":1}\n' })
  return cli("run", join(root, "flow.yaml"), "--until-idle", "--data-dir", join(root, "data"))
}

test("a catalog's endpoint runs with Flow's spelling and no token", async () => {
  expect(await run("{ strict_topic_names: false }")).toMatchObject({ code: 0 })
})

test.each([
  [["{ listen: nowhere:0 }"], "expected HOST:PORT"],
  [["{ token: '' }"], "expected a token that is not empty"],
  [["{ tls: { cert: absent.pem, key: not-a-key } }"], "config.tls: the certificate and key cannot be used (ENOENT)"],
  [["{}", "onError: reject"], "onError: a task that serves clients has no use for this option"],
])("%j is refused", async (parts, message) => {
  const { code, stderr } = await run(...parts)
  expect(stderr).toContain(message)
  expect(code).not.toBe(0)
})
