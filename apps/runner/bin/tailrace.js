#!/usr/bin/env node
/** These may load a pipeline's module, with which they must share one copy of Effect and of Tailrace. */
const LOADS_MODULES = ["run", "check", "test", "apply", "verify"]

const isShared = process.argv.slice(2).some((word) => LOADS_MODULES.includes(word))
await import(isShared ? "../../../dist/main.js" : "../../../dist/standalone/main.js")
