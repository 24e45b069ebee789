export * from "./administration.js"
export * from "./read.js"
export * from "./runtime.js"
export * from "./status.js"
