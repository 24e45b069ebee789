import { dirname, relative } from "node:path"
import { fileURLToPath } from "node:url"
import type { Message, Plugin } from "esbuild"
import { displayName, UnreadableFile } from "./source-file.js"

/** Flow generates a file of types for each derivation. Only its base class exists at run time. */
const generatedTypes: Plugin = {
  name: "flow",
  setup(build) {
    build.onResolve({ filter: /^flow\/|flow_generated\// }, () => ({ path: "types", namespace: "flow" }))
    build.onLoad({ filter: /.*/, namespace: "flow" }, () => ({
      contents: "export class IDerivation { async flush() { return [] } async reset() {} }",
    }))
    build.onResolve({ filter: /^(?:https?|jsr):/ }, ({ path }) => ({
      errors: [
        {
          text: `${path} cannot be imported, as the module runs on Node, which downloads nothing`,
          detail: "Install a package and import it as npm:NAME, or copy the file beside the module.",
        },
      ],
    }))
    // Deno names a package as npm:name@version.
    build.onResolve({ filter: /^npm:/ }, ({ path, kind, resolveDir }) =>
      build.resolve(path.slice(4).replace(/(?<=.)@[^/]*/, ""), { kind, resolveDir }),
    )
  },
}

/** Bundled CommonJS packages may call `require`. */
const requireFrom = (url: URL): string =>
  `import { createRequire as tailraceRequire } from "node:module"; const require = tailraceRequire(${JSON.stringify(url.href)});`

/** Compiles a derivation's TypeScript module, and gives the function that loads it. */
export async function compileModule(
  code: { readonly text: string; readonly url: URL; readonly isInline: boolean },
  inlinePlace: string,
): Promise<() => Promise<unknown>> {
  const { build } = await import("esbuild")
  const isLocal = code.url.protocol === "file:"
  const sourcefile = "derivation module"
  try {
    const { outputFiles } = await build({
      stdin: {
        contents: code.text,
        loader: "ts",
        sourcefile,
        ...(isLocal && { resolveDir: dirname(fileURLToPath(code.url)) }),
      },
      bundle: true,
      write: false,
      format: "esm",
      platform: "node",
      target: "node20",
      logLevel: "silent",
      tsconfigRaw: {},
      plugins: [generatedTypes],
      banner: { js: isLocal ? requireFrom(code.url) : "" },
    })
    const url = `data:text/javascript;base64,${Buffer.from(outputFiles[0]?.text ?? "").toString("base64")}`
    return () => import(/* @vite-ignore */ url)
  } catch (error) {
    const { errors } = error as { errors?: ReadonlyArray<Message> }
    if (errors === undefined) throw error
    const faults = errors.map(({ text, location, detail }) => {
      const fault = { message: text, ...(typeof detail === "string" && { remedy: detail }) }
      if (location === null) return { ...fault, place: inlinePlace }
      const { file, line } = location
      if (!file.endsWith(sourcefile)) return { ...fault, place: `${relative(".", file)}:${line}` }
      return {
        place: code.isInline ? `${inlinePlace}, line ${line} of the module` : `${displayName(code.url)}:${line}`,
        ...fault,
      }
    })
    throw new UnreadableFile("the module does not compile", faults)
  }
}
