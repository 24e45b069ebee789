import { execFileSync } from "node:child_process"
import { readFileSync } from "node:fs"
import { expect, test } from "vitest"
import { directory } from "../support/fixtures.js"
import { faultyProxy } from "../support/proxy.js"
import { searchClient, searchServer } from "../support/search.js"
import { NOTES, SUMS, scene } from "./search/scene.js"

const PASSWORD = "p@ss/word+1"

const user = { user: "writer", password: PASSWORD }
const authorization = `Basic ${btoa(`writer:${PASSWORD}`)}`
/** No more than the docs ask for. */
const role = { indices: [{ names: ["t*"], privileges: ["manage", "read", "write"] }] }

const held = searchServer({ product: "elasticsearch", user: { name: "writer", password: PASSWORD, role } })
const search = searchClient(() => held.server.url, { authorization })

test("a user and a password are taken from the options or the URL, and never shown", async () => {
  const { index, add, failure } = scene(held.server.url, NOTES)
  const withPassword = (password) => held.server.url.replace("//", `//writer:${encodeURIComponent(password)}@`)
  const refusal = await failure({ config: { url: withPassword("hush-hush") } })
  expect(refusal).toMatch(/401[\s\S]*Correct the user and password/)
  expect(refusal).not.toContain("hush")
  await add({ id: 1 }).run({ config: user })
  await add({ id: 2 }).run({ config: { url: withPassword(PASSWORD) } })
  expect(await search.hits(index)).toHaveLength(2)
})

test("the documented privileges are enough, and a missing one is named", async () => {
  const { index, add, run, failure } = scene(held.server.url, SUMS)
  expect(await failure({ config: { ...user, checkpointIndex: "other" } })).toMatch(/403[\s\S]*Grant the privileges/)
  await add({ id: 1, n: 1 }).run({ config: user })
  await add({ id: 1, n: 2 }).run({ config: user })
  await run({ config: user, primaryShards: 2 })
  expect(await search.sources(index)).toMatchObject({ 1: { n: 3 } })
})

// This distribution cannot make the index in which API keys are kept, so a proxy checks the key.
test("an API key is sent with every request", async () => {
  const proxy = await faultyProxy(held.server.url, ({ headers }, forward) => {
    if (headers.authorization !== "ApiKey aWQ6a2V5") return { status: 401 }
    headers.authorization = authorization
    return forward()
  })
  const { index, add } = scene(proxy, NOTES)
  await add({ id: 1 }).run({ config: { apiKey: "aWQ6a2V5" } })
  expect(await search.hits(index)).toHaveLength(1)
})

test("a certificate is trusted only when its authority is given", async () => {
  const cwd = directory()
  const request =
    "req -x509 -newkey rsa:2048 -nodes -keyout key -out cert -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
  execFileSync("openssl", request.split(" "), { cwd, stdio: "ignore" })
  const [key, cert] = ["key", "cert"].map((name) => readFileSync(`${cwd}/${name}`, "utf8"))
  const { index, add, failure } = scene(
    await faultyProxy(held.server.url, (_, forward) => forward(), { key, cert }),
    NOTES,
  )
  expect(await failure({ config: user })).toMatch(/self-signed certificate[\s\S]* as ca/)
  await add({ id: 1 }).run({ config: { ...user, ca: cert } })
  await add({ id: 2 }).run({ config: { ...user, ca: `${cwd}/cert` } })
  expect(await search.hits(index)).toHaveLength(2)
})
