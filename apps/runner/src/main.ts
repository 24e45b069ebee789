import { runCli } from "./cli.js"
import { tuneHeap } from "./heap.js"

/** Set by the build. */
declare const TAILRACE_VERSION: string

tuneHeap()

const { stdout, stderr } = process
const stop = new AbortController()
// npm passes a terminal's signal on, so it may come twice. A stop is bounded, and needs no second signal to force it.
process.on("SIGINT", () => stop.abort()).on("SIGTERM", () => stop.abort())
// Whoever read our output, such as `head`, has had enough.
stdout.on("error", () => stop.abort())

const code = await runCli(process.argv.slice(2), { version: TAILRACE_VERSION, stdout, stderr, signal: stop.signal })
stderr.write("", () => stdout.write("", () => process.exit(code)))
