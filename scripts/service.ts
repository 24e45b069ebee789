import { readdirSync } from "node:fs"

interface Service {
  readonly url: string
  stop(): Promise<void>
}

/** Each file there has the function that starts its server as its default export. */
const FOLDER = new URL("../test/support/services/", import.meta.url)

const names = readdirSync(FOLDER).map((file) => file.replace(/\.ts$/, ""))
const name = process.argv[2] ?? ""
if (!names.includes(name)) {
  console.error(`usage: npm run service -- <${names.join("|")}>`)
  process.exit(2)
}
const { default: start } = (await import(new URL(`${name}.ts`, FOLDER).href)) as { default: () => Promise<Service> }

const stopped = new Promise((resolve) => process.on("SIGINT", resolve).on("SIGTERM", resolve))
const service = await start()
console.log(`ready ${service.url}`)
await stopped
await service.stop()
