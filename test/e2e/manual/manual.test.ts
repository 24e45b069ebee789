import { cpSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { fileURLToPath } from "node:url"
import { expect, onTestFinished, test } from "vitest"
import { parse, stringify } from "yaml"
import { cli } from "../../support/cli.js"
import { startProcess } from "../../support/command.js"
import { directory } from "../../support/fixtures.js"
import * as context from "./context.js"

const here = dirname(fileURLToPath(import.meta.url))
const root = join(here, "../../..")
const read = (path) => readFileSync(join(root, path), "utf8")
const pages = [
  "README.md",
  "CONTRIBUTING.md",
  ...readdirSync(join(root, "docs")).flatMap((name) => (name.endsWith(".md") ? [`docs/${name}`] : [])),
]

function samples(language) {
  const found = pages.flatMap((page) => {
    const text = read(page)
    return [...text.matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\`$`, "gm"))].map(({ 1: code, index }) => ({
      place: `${page.replace(/^docs\/|\.md$/g, "")}-${text.slice(0, index).split("\n").length}`,
      code,
    }))
  })
  expect(found).not.toEqual([])
  return found
}

test.each(["lines.ts", "snapshot.ts", "connectors.test.ts"])("the manual shows %s as it is run", (name) => {
  expect(read("docs/custom-connectors.md")).toContain(read(`test/e2e/custom-connectors/${name}`))
})

test("every TypeScript sample compiles", async () => {
  // Only inside the project does `tailrace` resolve.
  const folder = mkdtempSync(join(here, "samples-"))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  const neighbours = ["context.ts", "pipeline.ts", "../custom-connectors/lines.ts", "../custom-connectors/snapshot.ts"]
  for (const path of neighbours) cpSync(join(here, path), join(folder, path.replace(/.*\//, "")))
  for (const { place, code } of samples("ts")) {
    const declares = (name) => new RegExp(`(import [^"]*|const )\\b${name}\\b`).test(code)
    const missing = Object.keys(context).filter((name) => !declares(name))
    const isWhole = /export default|from "\.\//.test(code)
    writeFileSync(join(folder, `${place}.ts`), isWhole ? code : `import { ${missing} } from "./context.js"\n${code}`)
  }
  const compilerOptions = { noEmit: true, customConditions: ["tailrace-source"] }
  writeFileSync(
    join(folder, "tsconfig.json"),
    JSON.stringify({ extends: join(root, "tsconfig.base.json"), compilerOptions }),
  )
  const compiler = join(root, "node_modules/typescript/bin/tsc")
  expect(await startProcess(process.execPath, [compiler, "-p", folder]).exited).toMatchObject({ code: 0, stdout: "" })
})

test("every YAML sample passes check, as a catalog or as a schema", async () => {
  const schema = { type: "object", properties: { id: { type: "integer" } }, required: ["id"] }
  for (const { place, code } of samples("yaml")) {
    const sample = parse(code.replaceAll(/\$\{\w+\}/g, "a-value-from-the-environment"))
    const isCatalog = ["collections", "captures", "materializations", "tests"].some((section) => section in sample)
    const collections = { "shop/orders": { schema: isCatalog ? schema : { ...schema, ...sample }, key: ["/id"] } }
    const path = join(directory(), `${place}.yaml`)
    writeFileSync(path, stringify({ collections, ...(isCatalog && sample) }))
    expect(await cli("check", path)).toMatchObject({ code: 0 })
  }
})

test("every command in a sample exists, with its flags", () => {
  const surface = read("surface.txt")
  const used = [...samples("sh"), ...samples("ini")].flatMap(({ code }) =>
    [...code.matchAll(/\btailrace ([a-z]+)([^#|\n]*)/g)].flatMap(([, command, rest]) =>
      ["", ...(rest.match(/(?<= )--[a-z-]+/g) ?? [])].map((flag) => `tailrace ${command} ${flag}`),
    ),
  )
  expect(used.length).toBeGreaterThan(20)
  expect(
    used.filter((words) => !new RegExp(`^${words}${words.endsWith(" ") ? "" : "( |$)"}`, "m").test(surface)),
  ).toEqual([])
})

test("every link leads to a file, and to a heading in it", () => {
  const anchorsOf = (page) =>
    [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replaceAll(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    )
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!\w+:)([^)#]*)#?([^)]*)\)/g)].flatMap(([link, path, anchor]) => {
      const target = path === "" ? page : join(dirname(page), path)
      const leads = existsSync(join(root, target)) && (anchor === "" || anchorsOf(target).includes(anchor))
      return leads ? [] : [`${page}: ${link}`]
    }),
  )
  expect(broken).toEqual([])
})
