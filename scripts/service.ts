import { startPostgres } from "../test/support/postgres-server.js"

interface Service {
  readonly url: string
  stop(): Promise<void>
}

const SERVICES: Record<string, () => Promise<Service>> = { postgres: startPostgres }

const start = SERVICES[process.argv[2] ?? ""]
if (start === undefined) {
  console.error(`usage: npm run service -- <${Object.keys(SERVICES).join("|")}>`)
  process.exit(2)
}

const stopped = new Promise((resolve) => process.on("SIGINT", resolve).on("SIGTERM", resolve))
const service = await start()
console.log(`ready ${service.url}`)
await stopped
await service.stop()
