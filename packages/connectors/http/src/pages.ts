import { readFile } from "node:fs/promises"
import { createRequire } from "node:module"
import { type JsonObject, stringifyJson } from "@tailrace/documents"

export interface Page {
  readonly contentType: string
  readonly body: Uint8Array | string
}

/** Its links are relative, so that it also works behind a proxy that adds a prefix. */
const HTML = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>Webhooks</title>
<link rel="stylesheet" href="swagger-ui/swagger-ui.css">
<div id="page"></div>
<script src="swagger-ui/swagger-ui-bundle.js"></script>
<script src="swagger-ui/start.js"></script>
</html>
`

/** Without `validatorUrl: null`, the page would send the document's address to a public validator. */
const START = `SwaggerUIBundle({ url: "openapi.json", dom_id: "#page", validatorUrl: null })\n`

/** The OpenAPI document and Swagger UI, by path. Each is made when it is first asked for. */
export function documentationPages(openApi: JsonObject): Map<string, () => Promise<Page>> {
  const page = (type: string, load: () => string | Promise<Buffer>): (() => Promise<Page>) => {
    let made: Page | undefined
    return async () => {
      made ??= { contentType: `${type}; charset=utf-8`, body: Buffer.from(await load()) }
      return made
    }
  }
  const asset = (name: string) => (): Promise<Buffer> =>
    readFile(createRequire(import.meta.url).resolve(`swagger-ui-dist/${name}`))
  return new Map([
    ["/", page("text/html", () => HTML)],
    ["/openapi.json", page("application/json", () => stringifyJson(openApi))],
    ["/swagger-ui/start.js", page("text/javascript", () => START)],
    ["/swagger-ui/swagger-ui-bundle.js", page("text/javascript", asset("swagger-ui-bundle.js"))],
    ["/swagger-ui/swagger-ui.css", page("text/css", asset("swagger-ui.css"))],
  ])
}
