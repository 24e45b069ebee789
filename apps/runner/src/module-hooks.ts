import { readFileSync } from "node:fs"
import type { ResolveHook } from "node:module"

/** What a pipeline file may import without installing it. */
const PROVIDED = /^(?:tailrace|effect)(?:\/|$)/

const MODULE_SYNTAX = /^\s*(?:import\s*[{*"']|import\s+\w|export\s*[{*]|export\s+\w)|\bexport default\b/m

/** A JavaScript file may be of either kind, so its own syntax decides. */
function isUsersModule(url: string, format: string | null | undefined): boolean {
  if (!url.startsWith("file:") || url.includes("/node_modules/")) return false
  if (/\.ts(?:\?|$)/.test(url)) return true
  return format !== "module" && /\.js(?:\?|$)/.test(url) && MODULE_SYNTAX.test(readFileSync(new URL(url), "utf8"))
}

/** Lets a lone pipeline file run anywhere: it is an ES module whatever its package says, and may use our packages. */
export const resolve: ResolveHook = async (specifier, context, nextResolve) => {
  const { parentURL } = context
  try {
    const resolved = await nextResolve(specifier, context)
    return isUsersModule(resolved.url, resolved.format) ? { ...resolved, format: "module" } : resolved
  } catch (error) {
    if (!PROVIDED.test(specifier) || parentURL === import.meta.url) throw error
    return nextResolve(specifier, { ...context, parentURL: import.meta.url })
  }
}
