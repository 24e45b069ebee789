import type { ResolveHook } from "node:module"

/** What a pipeline file may import without installing it. */
const PROVIDED = /^(?:tailrace|effect)(?:\/|$)/

/** Lets a lone pipeline file run anywhere: it is an ES module whatever its package says, and may use our packages. */
export const resolve: ResolveHook = async (specifier, context, nextResolve) => {
  const { parentURL } = context
  try {
    const resolved = await nextResolve(specifier, context)
    const isUsersTypeScript = /\.ts(?:\?|$)/.test(resolved.url) && !resolved.url.includes("/node_modules/")
    return isUsersTypeScript ? { ...resolved, format: "module" } : resolved
  } catch (error) {
    if (!PROVIDED.test(specifier) || parentURL === import.meta.url) throw error
    return nextResolve(specifier, { ...context, parentURL: import.meta.url })
  }
}
