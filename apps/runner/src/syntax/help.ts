import { stripVTControlCharacters } from "node:util"

/** What the argument parser says of every option, which would bury what we say. */
const BOILERPLATE =
  /^ {2}(?:(?:A user-defined piece of text|A true or false value|An integer|This setting is optional)\.|One of the following: .*)\n*/gm

/** The parser's help is spaced out, and coloured even for a file. Its usage line lists every option once more. */
export const tidyHelp = (text: string): string =>
  stripVTControlCharacters(text)
    .replace(/^Tailrace\n\n/, "")
    .replace(BOILERPLATE, "")
    .replace(/\n+ {2}This (?:option|argument) may be repeated zero or more times\./g, " It may be repeated.")
    .replace(/^([<(-].*)\n\n(?= )/gm, "$1\n")
    .replace(/^\$ tailrace$/m, "$ tailrace <command> [--help]")
    .replace(/^\$ (?!tailrace)(\S+)(.*)$/m, (_, name: string, rest: string) => {
      const positional = rest.match(/\[?<[^>]+>(?:\.\.\.)?\]?/g) ?? []
      return ["$ tailrace", name, ...positional, ...(rest.includes("--") ? ["[options]"] : [])].join(" ")
    })
    .replace(
      /^ {2}- (\S+(?: [a-z]+\b)?) .*? {2,}(.*)\n?/gm,
      (_, name: string, about: string) => `  ${name.padEnd(16)}${about}`,
    )
    .trimEnd()
