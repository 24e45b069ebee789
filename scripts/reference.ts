import { readdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { commands } from "./reference/commands.js"
import { publicExports } from "./reference/exports.js"
import { connectorOptions, type Option, selectOptions, signatureOf } from "./reference/options.js"
import { ROOT } from "./workspaces.js"

// Writes `surface.txt`, and what stands between the docs' `generated` marks. With --check it only compares.

const [modules, options, commandList] = [publicExports(), await connectorOptions(), await commands()]

const surface = [
  ...[...modules].flatMap(([module, exported]) =>
    exported.flatMap(({ name, type, members }) =>
      members.length === 0
        ? [`${module} ${name}: ${type}`]
        : members.map((member) => `${module} ${name}.${member.name}: ${member.type}`),
    ),
  ),
  ...[...options].flatMap(([owner, all]) =>
    all.map(({ name, type, isRequired, usual }) => {
      const fallback = usual === undefined ? "" : ` = ${JSON.stringify(usual)}`
      return `${owner} ${name}${isRequired ? "" : "?"}: ${type.replaceAll("`", '"')}${fallback}`
    }),
  ),
  ...commandList.flatMap(({ name, parts }) => parts.map(([syntax]) => `tailrace ${name} ${syntax}`)),
]

const undocumented = [
  ...[...modules].flatMap(([module, exported]) =>
    exported.flatMap(({ name, doc, isValue, members }) => [
      ...(doc === "" ? [`${module} ${name}`] : []),
      ...members.flatMap((member) =>
        member.doc === "" && (isValue || !member.isFromSchema) ? [`${module} ${name}.${member.name}`] : [],
      ),
    ]),
  ),
  ...[...options].flatMap(([owner, all]) =>
    all.flatMap(({ name, description }) => (description === "" ? [`${owner} ${name}`] : [])),
  ),
  ...commandList.flatMap(({ name, parts }) =>
    parts.flatMap(([syntax, about]) => (about === "" ? [`tailrace ${name} ${syntax}`] : [])),
  ),
]

const table = (head: ReadonlyArray<string>, rows: ReadonlyArray<ReadonlyArray<string>>): string =>
  [head, head.map(() => "---"), ...rows]
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`)
    .join("\n")

const optionRow = ({ name, type, isRequired, usual, description }: Option): Array<string> => [
  `\`${name}\``,
  type,
  isRequired ? "required" : usual === undefined ? "" : `\`${usual === "" ? '""' : usual}\``,
  description,
]

function generate(what: string): string {
  if (what === "commands") {
    return commandList
      .map(
        ({ name, about, parts }) =>
          `## ${name}\n\n${about}\n\n${table(
            ["Takes", "Means"],
            parts.map(([syntax, text]) => [`\`${syntax}\``, text]),
          )}`,
      )
      .join("\n\n")
  }
  const exported = modules.get(what)
  if (exported !== undefined) {
    const rows = exported
      .toSorted((left, right) => +right.isValue - +left.isValue)
      .flatMap(({ name, doc, isValue, members }) => [
        [`\`${isValue ? "" : "type "}${name}\``, doc],
        ...(isValue ? members : []).map((member) => [`\`${name}.${member.name.replace("?", "")}\``, member.doc]),
      ])
    return table(["Export", "Is"], rows)
  }
  const listed = selectOptions(options, what)
  if (listed === undefined) throw new Error(`nothing is generated under the name "${what}"`)
  return table(["Option", "Type", "Default", "Means"], listed.map(optionRow))
}

const MARKED = /(<!-- generated: (.*?) -->\n)[\s\S]*?(<!-- end -->)/g
const pages = readdirSync(join(ROOT, "docs")).flatMap((name) => (name.endsWith(".md") ? [`docs/${name}`] : []))
const textOf = (file: string): string => readFileSync(join(ROOT, file), { encoding: "utf8", flag: "a+" })
const wanted = new Map([
  ["surface.txt", `${surface.join("\n")}\n`],
  ...pages.map(
    (page) =>
      [page, textOf(page).replace(MARKED, (_, open, what, close) => `${open}${generate(what)}\n${close}`)] as const,
  ),
])
const marks = [...wanted.values()].flatMap((text) => [...text.matchAll(MARKED)].map(([, , what = ""]) => what))
const shown = new Set(marks.flatMap((what) => selectOptions(options, what) ?? []).map(signatureOf))
const unlisted = [
  ...[...modules.keys()].filter((name) => !marks.includes(name)),
  ...[...options].flatMap(([owner, all]) => (all.every((option) => shown.has(signatureOf(option))) ? [] : [owner])),
]

const stale = [...wanted].filter(([file, text]) => textOf(file) !== text)
if (!process.argv.includes("--check")) for (const [file, text] of stale.splice(0)) writeFileSync(join(ROOT, file), text)
const faults = [
  ...undocumented.map((name) => `${name} has no description`),
  ...unlisted.map((name) => `no page has the mark <!-- generated: ${name} -->`),
  ...stale.map(([file]) => `${file} is out of date: run npm run reference, and read what changes`),
]
for (const fault of faults) console.error(fault)
process.exitCode = faults.length > 0 ? 1 : 0
