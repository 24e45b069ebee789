import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { decodeConfig, Secret } from "@tailrace/pipeline"
import { Config, Effect, Redacted } from "effect"
import { expect, onTestFinished, test, vi } from "vitest"
import { unseal } from "../../packages/pipeline/src/secrets.js"
import { cli } from "../support/cli.js"
import { database, directory } from "../support/fixtures.js"
import { receiver } from "../support/receiver.js"

function stubEnv(variables) {
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value)
  onTestFinished(() => void vi.unstubAllEnvs())
}

test("a catalog's secrets are encrypted in place, stay bound to their URL, and reach neither output nor store", async () => {
  const reports = await database()
  const { host, pathname } = new URL(reports.url)
  const user = `${pathname.slice(1)}_writer`
  await reports.run(`CREATE ROLE ${user} LOGIN SUPERUSER PASSWORD 'hunter2-db'`)
  const hook = await receiver()
  const plain = `collections:
  a: { schema: { type: object, properties: { id: { type: integer } } }, key: [/id] }
captures:
  in: { endpoint: { connector: { image: source-file, config: { path: a.jsonl } } }, bindings: [{ resource: {}, target: a }] }
materializations:
  out:
    endpoint:
      connector:
        image: materialize-postgres
        config:
          address: "${host}"
          database: ${pathname.slice(1)}
          user: ${user}
          password: hunter2-db # stays a comment
    bindings: [{ source: a, resource: { table: a } }]
    triggers:
      config:
        - url: ${hook.url}/one
          headers:
            Authorization: >-
              Bearer hunter2-hook
            X-Filed: \${file:token.txt}
          payloadTemplate: '{"tables": {{json resource_paths}}}'
`
  const root = directory({ "flow.yaml": plain, "a.jsonl": '{"id": 1}\n', "token.txt": "hunter2-file\n" })
  const [catalog, key, dataDir] = ["flow.yaml", "keys/age.key", "data"].map((name) => join(root, name))
  stubEnv({ TAILRACE_AGE_KEY_FILE: key })
  expect((await cli("secrets", "encrypt", catalog)).stderr).toContain("there is no age key")
  expect((await cli("secrets", "keygen")).stdout).toContain("Its public key is age1")
  expect([(await cli("secrets", "keygen")).code, statSync(key).mode & 0o777]).toEqual([2, 0o600])

  expect((await cli("secrets", "encrypt", catalog)).stdout).toMatch(
    /^encrypted .*flow.yaml:14\nencrypted .*flow.yaml:20\n$/,
  )
  const sealed = readFileSync(catalog, "utf8")
  expect(sealed.replace(/"ENC\[.*\]"/g, "X")).toBe(plain.replace("hunter2-db", "X").replace(/>-\n.*/, "X"))
  expect((await cli("secrets", "encrypt", catalog)).stdout).toBe("it has no secret in plain text\n")

  const run = await cli("run", catalog, "--until-idle", "--data-dir", dataDir)
  expect(run.code, run.stderr).toBe(0)
  expect(hook.requests).toMatchObject([
    { headers: { authorization: "Bearer hunter2-hook", "x-filed": "hunter2-file" }, body: '{"tables": ["public.a"]}' },
  ])
  const stored = readdirSync(dataDir, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile())
  const traces = [
    run.stderr,
    ...stored.map((entry) => readFileSync(join(entry.parentPath, entry.name), "latin1")),
    await reports.value("SELECT checkpoint FROM tailrace_checkpoints"),
  ]
  expect(traces.filter((text) => text.includes("hunter2"))).toEqual([])

  const [password, header] = sealed.match(/ENC\[.*\]/g)
  for (const edited of [sealed.replace("/one", "/two"), sealed.replace(header, password)]) {
    writeFileSync(catalog, edited)
    expect((await cli("check", catalog)).stderr).toContain(
      "headers.Authorization: it was encrypted for another place or URL",
    )
  }
  stubEnv({ TAILRACE_AGE_KEY_FILE: join(root, "other.key") })
  await cli("secrets", "keygen")
  expect((await cli("check", catalog)).stderr).toContain("config.password: the age key does not decrypt it")
})

test.each([
  "\n            client_email: a@example.test\n            private_key: |\n              hunter2\n              more",
  ' { client_email: a@example.test, private_key: "hunter2\\nmore\\n" }',
])("a key that is written as a mapping is encrypted whole: %j", async (key) => {
  const root = directory({
    "flow.yaml": `collections:
  a: { schema: { type: object, properties: { id: { type: integer } } }, key: [/id] }
materializations:
  out:
    endpoint:
      connector:
        image: materialize-gcs-csv
        config:
          credentialsJson:${key}
          bucket: b
          endpoint: http://127.0.0.1:1
    bindings: [{ source: a, resource: { path: a } }]
`,
  })
  const catalog = join(root, "flow.yaml")
  stubEnv({ TAILRACE_AGE_KEY_FILE: join(root, "age.key") })
  await cli("secrets", "keygen")
  await cli("secrets", "encrypt", catalog)
  const sealed = readFileSync(catalog, "utf8")
  expect(sealed).toMatch(/credentialsJson:\s+"ENC\[.*\]"\n {10}bucket: b\n/)
  expect(JSON.parse(await unseal(/ENC\[.*\]/.exec(sealed)[0], undefined))).toEqual({
    client_email: "a@example.test",
    private_key: "hunter2\nmore\n",
  })
  expect(await cli("check", catalog)).toMatchObject({ code: 0 })
})

test("in code, a variable may be given as a file", async () => {
  stubEnv({ SHOP_URL_FILE: join(directory({ url: "a,b\n" }), "url") })
  expect(Redacted.value(await Effect.runPromise(decodeConfig(Secret, Config.redacted("SHOP_URL"))))).toBe("a,b")
})

test("tokens are long, and never the same", async () => {
  const tokens = [await cli("secrets", "token"), await cli("secrets", "token")].map(({ stdout }) => stdout)
  expect(tokens[0]).toMatch(/^[\w-]{32}\n$/)
  expect(tokens[1]).not.toBe(tokens[0])
})
