/** https://www.postgresql.org/docs/current/libpq-pgservice.html */
import { existsSync, readFileSync } from "node:fs"
import { homedir } from "node:os"
import { join } from "node:path"
import { Blocked, messageOf } from "@tailrace/pipeline"
import type { Parameters } from "./connection-string.js"

/** Where the builds of Debian, Red Hat and the source keep the system's file. */
const SYSTEM_FOLDERS = ["/etc/postgresql-common", "/etc/sysconfig/pgsql", "/usr/local/pgsql/etc", "/etc"]

/** A service's parameters, from the user's file or else the system's. It throws `Blocked`. */
export function readService(name: string, file: string | undefined): Parameters {
  const { PGSYSCONFDIR } = process.env
  const systemFiles = (PGSYSCONFDIR ? [PGSYSCONFDIR] : SYSTEM_FOLDERS).map((folder) => join(folder, "pg_service.conf"))
  const userFile = file || join(homedir(), ".pg_service.conf")
  for (const path of [userFile, ...systemFiles].filter((path) => path === file || existsSync(path))) {
    const parameters = sectionOf(path, name)
    if (parameters !== undefined) return parameters
  }
  const remedy = `Add a section [${name}] to ${userFile}, or name another file in PGSERVICEFILE.`
  throw new Blocked({ message: `the service ${name} is not defined`, remedy })
}

function sectionOf(path: string, name: string): Parameters | undefined {
  const lines = linesOf(path)
  const start = lines.findIndex((line) => line.startsWith(`[${name}]`))
  if (start < 0) return undefined
  const parameters: Parameters = new Map()
  for (const [index, line] of lines.entries()) {
    if (index <= start || line === "" || line.startsWith("#")) continue
    if (line.startsWith("[")) break
    const [, keyword, value = ""] = /^(\w+)=(.*)$/.exec(line) ?? []
    if (keyword === undefined || keyword === "service") {
      const remedy = "Write each line as keyword=value. LDAP lookups and nested services are not supported."
      throw new Blocked({ place: `${path}:${index + 1}`, message: "the line is not a connection parameter", remedy })
    }
    if (!parameters.has(keyword)) parameters.set(keyword, value)
  }
  return parameters
}

function linesOf(path: string): Array<string> {
  try {
    return readFileSync(path, "utf8")
      .split("\n")
      .map((line) => line.trim())
  } catch (cause) {
    const remedy = "Correct PGSERVICEFILE, or the file's permissions."
    throw new Blocked({ message: `the service file cannot be read: ${messageOf(cause)}`, remedy })
  }
}
