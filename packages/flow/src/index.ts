export type { Connectors } from "./catalog.js"
export * from "./read-catalog.js"
