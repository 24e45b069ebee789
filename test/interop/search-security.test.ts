import { execFileSync } from "node:child_process"
import { readFileSync } from "node:fs"
import { expect, test } from "vitest"
import { directory } from "../support/fixtures.js"
import { faultyProxy } from "../support/proxy.js"
import { searchClient, searchServer } from "../support/search.js"
import { NOTES, SUMS, scene } from "./search/scene.js"

const PASSWORD = "p@ss/word+1"

const held = searchServer({ product: "elasticsearch", password: PASSWORD })
const admin = searchClient(() => held.server.url, { authorization: `Basic ${btoa(`elastic:${PASSWORD}`)}` })

test("a user and a password are taken from the options or the URL, and never shown", async () => {
  const { index, add, failure } = scene(held.server.url, NOTES)
  const withPassword = (password) => held.server.url.replace("//", `//elastic:${encodeURIComponent(password)}@`)
  const refusal = await failure({ config: { url: withPassword("hush-hush") } })
  expect(refusal).toMatch(/401[\s\S]*Correct the username and password/)
  expect(refusal).not.toContain("hush")
  await add({ id: 1 }).run({ config: { username: "elastic", password: PASSWORD } })
  await add({ id: 2 }).run({ config: { url: withPassword(PASSWORD) } })
  expect(await admin.hits(index)).toHaveLength(2)
})

test("an API key needs the documented privileges and no more", async () => {
  const { index, add, run, failure } = scene(held.server.url, SUMS)
  const keyWith = async (...privileges) => {
    const role = { indices: [{ names: [`${index}*`, "tailrace-checkpoints"], privileges }] }
    const { encoded } = await admin.call("POST", "_security/api_key", { name: index, role_descriptors: { role } })
    return { apiKey: encoded }
  }
  expect(await failure({ config: await keyWith("read") })).toMatch(/403[\s\S]*Grant the privileges/)
  const config = await keyWith("manage", "read", "write")
  await add({ id: 1, n: 1 }).run({ config })
  await add({ id: 1, n: 2 }).run({ config })
  await run({ config, shards: 2 })
  expect(await admin.sources(index)).toMatchObject({ 1: { n: 3 } })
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
  const user = { username: "elastic", password: PASSWORD }
  expect(await failure({ config: user })).toMatch(/self-signed certificate[\s\S]* as ca/)
  await add({ id: 1 }).run({ config: { ...user, ca: cert } })
  await add({ id: 2 }).run({ config: { ...user, ca: `${cwd}/cert` } })
  expect(await admin.hits(index)).toHaveLength(2)
})
