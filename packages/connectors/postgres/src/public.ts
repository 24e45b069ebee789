export * from "./postgres.js"
