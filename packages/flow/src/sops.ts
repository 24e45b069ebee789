import { spawnSync } from "node:child_process"
import { mkdtempSync, rmSync, writeFileSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { isArray, isObject, type Json, type JsonObject, parseJson, stringifyJson, valueAt } from "@tailrace/documents"
import { Unavailable } from "@tailrace/pipeline"
import type { Spec } from "./spec.js"

export const isSopsEncrypted = ({ value }: Spec): boolean =>
  isObject(value) && valueAt(value, ["sops", "mac"]) !== undefined

/** Has the `sops` program decrypt a config, which also checks that nothing in it was changed. */
export function decryptWithSops(spec: Spec): JsonObject | Unavailable {
  const scratch = mkdtempSync(join(tmpdir(), "tailrace-sops-"))
  try {
    const isOwnFile = spec.value === spec.file.value && spec.file.url.protocol === "file:"
    const path = isOwnFile ? fileURLToPath(spec.file.url) : join(scratch, "config.json")
    if (!isOwnFile) writeFileSync(path, stringifyJson(spec.value ?? null))
    const { error, status, stdout, stderr } = spawnSync("sops", ["--decrypt", "--output-type", "json", path], {
      encoding: "utf8",
      timeout: 60_000,
      env: { ...process.env, SOPS_DISABLE_VERSION_CHECK: "1" },
    })
    if (error !== undefined)
      return new Unavailable(
        "it is encrypted with SOPS, and the sops program did not run",
        "Install sops, on the PATH.",
      )
    if (status !== 0)
      return new Unavailable(
        `sops could not decrypt it: ${stderr.trim().split("\n")[0]}`,
        "Give sops its key, and edit the config only through sops.",
      )
    const suffix = valueAt(spec.value ?? null, ["sops", "encrypted_suffix"])
    return withoutSuffix(parseJson(stdout), typeof suffix === "string" ? suffix : "") as JsonObject
  } finally {
    rmSync(scratch, { recursive: true })
  }
}

/** Flow marks the fields to encrypt by a suffix to their names, such as `password_sops`. */
function withoutSuffix(value: Json, suffix: string): Json {
  if (isArray(value)) return value.map((item) => withoutSuffix(item, suffix))
  if (!isObject(value) || suffix === "") return value
  const plain = (name: string): string => (name.endsWith(suffix) ? name.slice(0, -suffix.length) : name)
  return Object.fromEntries(Object.entries(value).map(([name, child]) => [plain(name), withoutSuffix(child, suffix)]))
}
