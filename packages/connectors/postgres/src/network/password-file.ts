/** https://www.postgresql.org/docs/current/libpq-pgpass.html */
import { readFileSync, statSync } from "node:fs"
import { homedir } from "node:os"
import { join } from "node:path"
import { Blocked, messageOf } from "@tailrace/pipeline"

export type PasswordKey = readonly [host: string, port: string, database: string, user: string]

const FIELD = String.raw`((?:[^:\\]|\\.)*)`
const ENTRY = new RegExp(`^(?!#)${Array(5).fill(FIELD).join(":")}`)

const usualPath = (): string =>
  process.platform === "win32"
    ? join(process.env.APPDATA ?? "", "postgresql", "pgpass.conf")
    : join(homedir(), ".pgpass")

const missing = (remedy: string): Blocked => new Blocked({ message: "the server asks for a password", remedy })

/** The password of the first line that matches. It throws `Blocked` if there is none. */
export function passwordFromFile(key: PasswordKey, path = usualPath()): string {
  const unescaped = (field = ""): string => field.replace(/\\(.)/g, "$1")
  for (const line of linesOf(path)) {
    const fields = ENTRY.exec(line)?.slice(1) ?? []
    const matches = key.every((part, index) => fields[index] === "*" || unescaped(fields[index]) === part)
    if (matches && fields[4]) return unescaped(fields[4])
  }
  throw missing(`Put it in the URL, in PGPASSWORD, or in ${path}.`)
}

function linesOf(path: string): Array<string> {
  try {
    const mode = statSync(path, { throwIfNoEntry: false })?.mode
    if (mode === undefined) return []
    if (process.platform === "win32" || (mode & 0o077) === 0) return readFileSync(path, "utf8").split(/\r?\n/)
  } catch (cause) {
    throw missing(`Put it in the URL, or make the password file readable: ${messageOf(cause)}`)
  }
  throw missing(`Run chmod 600 ${path}. A password file that others can read is not used.`)
}
